/** Decides when the user hears of a file that is not proven: once, however often it is read. */
import { NumberMap } from "../base/number-map.ts";
import { textDigest } from "../base/text-digest.ts";
import type { DeviceWatch } from "../devices/host/device-watch.ts";
import type { Entry } from "../files/namespace.ts";
import type { Outcome } from "../restore/destination.ts";
import { recordOf, type ReportRecord } from "../restore/report.ts";
import type { Witness } from "./mounted-files.ts";

/** What has been said of a path. */
const Said = { NOTHING: 0, DOUBTED: 1, DAMAGED: 2 } as const;

export interface ReportListener {
  /** Once for a path, or twice if it was only in doubt and then turns out to be damaged. */
  readonly onNamed: (outcome: Outcome) => void;
  /** Again for a path if it is opened again, and other parts of it are read. */
  readonly onRecord?: (record: ReportRecord, isRepeat: boolean) => void;
}

/** Every file may be in doubt, so it keeps hashes, and neither paths nor verdicts. */
export class Reporter implements Witness {
  damagedCount = 0;
  doubtedCount = 0;
  private readonly said = new NumberMap();
  /** By path, its last record. */
  private readonly recorded = new NumberMap();

  constructor(
    private readonly watch: DeviceWatch,
    private readonly listener: ReportListener,
  ) {}

  damaged(entry: Entry): void {
    this.watch.check();
    this.name(entry, Said.DAMAGED);
  }

  used(entry: Entry): void {
    const { status, showsDamage } = entry.verdict;
    if (status === "damaged" || status === "lost") this.damaged(entry);
    else if (showsDamage) this.name(entry, Said.DOUBTED);
    if (!this.listener.onRecord) return;
    const record = recordOf(outcomeOf(entry));
    const [path, findings] = [textDigest(entry.path), textDigest(JSON.stringify(record.findings))];
    const last = this.recorded.get(path);
    if (last === findings) return;
    this.recorded.set(path, findings);
    this.listener.onRecord(record, last !== undefined);
  }

  private name(entry: Entry, news: number): void {
    const path = textDigest(entry.path);
    const said = this.said.get(path) ?? Said.NOTHING;
    if (said >= news) return;
    this.said.set(path, news);
    if (said === Said.DOUBTED) this.doubtedCount--;
    if (news === Said.DOUBTED) this.doubtedCount++;
    else this.damagedCount++;
    this.listener.onNamed(outcomeOf(entry));
  }
}

function outcomeOf(entry: Entry): Outcome {
  return { entry, path: entry.path, losses: [] };
}
