/** The report's records, and the totals for the summary. docs/json.md describes the format. */
import { bytesOf } from "../base/byte-string.ts";
import { remembered } from "../base/once.ts";
import { pathFields } from "../base/wording.ts";
import {
  CAUSES,
  STATUSES,
  type Cause,
  type Caveat,
  type Status,
  type Verdict,
} from "../files/verdict.ts";
import { FileType } from "../ondisk/file-items.ts";
import type { Loss, Outcome, Subject } from "./destination.ts";

export const REPORT_VERSION = 1;
const EXAMPLES = 10;
/** By FileType. */
export const TYPE_NAMES = [
  "unknown",
  "file",
  "folder",
  "char",
  "block",
  "fifo",
  "socket",
  "symlink",
];

/** One line of the report. 64-bit values are decimal strings. */
export interface ReportRecord {
  readonly version: number;
  readonly path: string;
  readonly pathBytes?: string;
  readonly originalPath?: string;
  readonly originalPathBytes?: string;
  readonly type: string;
  readonly status: Status;
  readonly size: string;
  readonly subvolume: string;
  readonly inode: string;
  readonly findings: readonly {
    readonly cause: Cause;
    readonly message: string;
    readonly ranges: readonly { readonly start: string; readonly end: string }[];
  }[];
  readonly notSet: readonly Loss[];
}

export function recordOf({ entry, path, losses }: Outcome): ReportRecord {
  const { inode, subvolume, verdict } = entry;
  const original = path === entry.path ? undefined : pathFields(bytesOf(entry.path));
  return {
    version: REPORT_VERSION,
    ...pathFields(bytesOf(path || ".")),
    originalPath: original?.path,
    originalPathBytes: original?.pathBytes,
    type: TYPE_NAMES[inode.type]!,
    status: verdict.status,
    size: String(inode.size),
    subvolume: String(subvolume.id),
    inode: String(inode.number),
    findings: findingsOf(verdict),
    notSet: losses,
  };
}

export function findingsOf({ caveats }: Verdict): ReportRecord["findings"] {
  return caveats.map(({ cause, message, ranges }) => ({
    cause,
    message,
    ranges: ranges.map(([start, end]) => ({ start: String(start), end: String(end) })),
  }));
}

/** An ordinary user can give away no file, which would put every file in the report. */
export function needsRecord({ entry, losses }: Outcome): boolean {
  const counts = (loss: Loss): boolean => loss !== "owner" || process.getuid?.() === 0;
  return entry.verdict.caveats.length > 0 || losses.some(counts);
}

/** The files of one subvolume that are unverified for one cause. */
export interface DoubtGroup {
  readonly subvolume: number;
  /** With `asOf`, their content matches its checksums, and this is the caveat of the oldest. */
  caveat: Caveat;
  count: number;
}

export class Tally {
  /** All but folders. */
  readonly files = Object.fromEntries(
    STATUSES.map((status) => [status, { count: 0, bytes: 0 }]),
  ) as Record<Status, { count: number; bytes: number }>;
  readonly losses = new Map<Loss, number>();
  /** Those of unverified files, by subvolume and cause. */
  readonly doubts = new Map<string, DoubtGroup>();
  folders = 0;
  renamed = 0;
  nameless = 0;
  deleted = 0;
  /** How many files and folders show damage, and the worst few of them. */
  troubled = 0;
  readonly examples: Outcome[] = [];

  /** The files that are there afterwards. */
  get written(): { count: number; bytes: number } {
    const { intact, unverified, kept, damaged } = this.files;
    return [intact, unverified, kept, damaged].reduce((sum, each) => ({
      count: sum.count + each.count,
      bytes: sum.bytes + each.bytes,
    }));
  }

  add(outcome: Outcome): void {
    const { inode, verdict, path } = outcome.entry;
    if (inode.type !== FileType.DIR) {
      const total = this.files[verdict.status];
      total.count++;
      total.bytes += inode.size;
    } else if (path !== "") {
      this.folders++;
    }
    for (const loss of outcome.losses) this.losses.set(loss, (this.losses.get(loss) ?? 0) + 1);
    for (const { cause } of verdict.caveats) {
      if (cause === "renamed" || cause === "nameless" || cause === "deleted") this[cause]++;
    }
    if (!verdict.showsDamage) return;
    this.troubled++;
    if (verdict.status === "unverified" && inode.type !== FileType.DIR) {
      this.addDoubt(outcome.entry);
    }
    this.examples.push(outcome);
    this.examples.sort((a, b) => severityOf(b) - severityOf(a));
    this.examples.splice(EXAMPLES);
  }

  private addDoubt({ subvolume: { id: subvolume }, verdict }: Subject): void {
    const caveat = gravestOf(verdict)!;
    const name = `${subvolume} ${caveat.asOf === undefined ? caveat.cause : "as of"}`;
    const group = remembered(this.doubts, name, () => ({ subvolume, caveat, count: 0 }));
    if ((caveat.asOf ?? Infinity) < (group.caveat.asOf ?? 0)) group.caveat = caveat;
    group.count++;
  }
}

/** What may make the content wrong comes before what only makes it old, and of that the oldest first. */
function gravestOf({ caveats }: Verdict): Caveat | undefined {
  return caveats
    .filter(({ cause }) => CAUSES[cause].status !== "intact")
    .sort((a, b) => (a.asOf ?? -1) - (b.asOf ?? -1))[0];
}

function severityOf({ entry }: Outcome): number {
  const isOnlyOld = gravestOf(entry.verdict)?.asOf !== undefined;
  return 2 * STATUSES.indexOf(entry.verdict.status) - Number(isOnlyOld);
}
