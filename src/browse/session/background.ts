import { Postponed } from "../../base/resumable.ts";
import { Task, type Progress } from "../../base/task.ts";

/** Work that has not reported for this long is over. */
const QUIET_MS = 400;

export interface BackgroundOptions {
  /** Gets undefined once nothing goes on. */
  readonly onProgress: (progress: Progress | undefined) => void;
  /** Hears that the event loop is about to turn, or has turned. */
  readonly onTurn: () => void;
  readonly signal: AbortSignal;
}

/** The task of the volume and its namespaces. What they scan or count serves every job and question. */
export class BackgroundTask extends Task {
  private readonly onTurn: () => void;

  constructor({ onProgress, onTurn, signal }: BackgroundOptions) {
    const quiet = setTimeout(() => {
      onTurn();
      onProgress(undefined);
    }, QUIET_MS).unref();
    super({
      signal,
      onProgress(progress) {
        quiet.refresh();
        onProgress(progress);
      },
    });
    this.onTurn = onTurn;
  }

  override pause(): Promise<void> {
    this.onTurn();
    return super.pause();
  }

  /**
   * A scan in the middle of a read would have no pauses, so such a read is `Postponed`. This does the
   * scan with pauses, and begins the work again. Once all who wait are stopped, the scan rests too.
   */
  async retrying<Result>(work: () => Result | Promise<Result>, waiter?: Task): Promise<Result> {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof Postponed)) throw error;
        for (const steps = error.until.steps(); !steps.next().done;) {
          await this.pause();
          waiter?.report();
        }
      }
    }
  }
}
