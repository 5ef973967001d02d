import type { Progress, Status } from "./protocol.ts";
import type { Session } from "./session/session.ts";

const INTERVAL_MS = 150;
const MOST_NOTICES = 200;

/** Gathers the status, and passes it on at a pace that a page can follow. */
export class StatusBoard {
  session: Session | undefined;
  private background: Progress | undefined;
  private failure: string | undefined;
  private readonly notices = new Set<string>();
  private lastSent = -Infinity;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly publish: (status: Status) => void) {}

  /** No timer fires in a scan that has no pauses, so a change that is due goes out at once. */
  readonly onChange = (): void => {
    const wait = this.lastSent + INTERVAL_MS - performance.now();
    if (wait <= 0) this.send();
    else this.timer ??= setTimeout(() => this.send(), wait).unref();
  };

  readonly onNotice = (notice: string): void => {
    if (this.notices.size < MOST_NOTICES) this.notices.add(notice);
    this.onChange();
  };

  showBackground(progress: Progress | undefined): void {
    this.background = progress;
    this.onChange();
  }

  showFailure(failure: string): void {
    this.failure = failure;
    this.send();
  }

  private send(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.lastSent = performance.now();
    const known = this.session?.status ?? { revision: 0, checksDone: 0, damagedFiles: 0 };
    const { background, failure } = this;
    this.publish({ ...known, background, failure, notices: [...this.notices] });
  }
}
