import type { ByteString } from "../base/byte-string.ts";
import { KIB } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import type { Inode } from "../files/inode.ts";
import type { Subvolume } from "../files/subvolume.ts";
import type { Cause, Finding } from "../files/verdict.ts";
import type { Destination, Placed } from "./destination.ts";
import type { Entry, Walk } from "./walk.ts";

/** Each file counts this much towards progress besides its data, for the time that making it takes. */
const FILE_WEIGHT = KIB;
/** These findings are about one name of a file; all others hold for its other names too. */
const NAME_CAUSES: readonly Cause[] = ["renamed", "name-uncertain", "nameless"];

/** What became of one file or folder. */
export interface Outcome extends Placed {
  readonly entry: Entry;
}

export interface Estimate {
  files: number;
  folders: number;
  /** Without holes, and with a hard-linked file shared out among its names. */
  bytes: number;
}

/** Where the first name of a hard-linked inode went. */
interface FirstName {
  readonly path: ByteString;
  readonly findings: readonly Finding[] | undefined;
  namesLeft: number;
}

/** Adds up what a walk would restore. Reads no file data. */
export async function estimate(walk: Walk, task: Task): Promise<Estimate> {
  const total = { files: 0, folders: -1, bytes: 0 };
  task.begin("Finding files", 0, "items");
  for (const step of walk.steps()) {
    if (step.kind === "enter") total.folders++;
    if (step.kind === "file") {
      const { inode } = step.entry;
      total.files++;
      total.bytes += storedBytes(inode) / (inode.attributes?.links || 1);
      task.advance(1);
    }
    if (task.due) await task.pause();
  }
  return total;
}

/** Takes all that a walk finds to a destination, and tells `record` of each file and folder. */
export async function restoreFiles(
  walk: Walk,
  destination: Destination,
  expected: Estimate,
  task: Task,
  record: (outcome: Outcome) => void,
): Promise<void> {
  const hardLinks = new HardLinks();
  task.begin("Restoring", Math.ceil(expected.bytes) + expected.files * FILE_WEIGHT);
  try {
    for (const step of walk.steps()) {
      if (step.kind === "enter") {
        destination.enter(step.entry);
      } else if (step.kind === "leave") {
        record({ ...destination.leave(step.entry), entry: step.entry });
      } else if (step.kind === "file") {
        const { entry } = step;
        const firstName = hardLinks.take(entry);
        const { path, losses } = await destination.add(entry, firstName);
        if (firstName === undefined) hardLinks.offer(entry, path);
        record({ path, losses, entry });
        task.advance(FILE_WEIGHT);
      }
      if (task.due) await task.pause();
    }
  } finally {
    destination.close();
  }
}

function storedBytes({ size, attributes }: Inode): number {
  return Math.min(size, attributes?.nbytes ?? size);
}

/** Remembers an inode with several names until the last of them has come. */
class HardLinks {
  private readonly bySubvolume = new Map<Subvolume, Map<number, FirstName>>();

  /** The path of an earlier name, whose findings are passed on. */
  take({ subvolume, inode, verdict }: Entry): ByteString | undefined {
    const firstNames = this.bySubvolume.get(subvolume);
    const first = firstNames?.get(inode.number);
    if (!first) return undefined;
    if (--first.namesLeft === 0) firstNames!.delete(inode.number);
    if (first.findings) verdict.addAll(first.findings);
    return first.path;
  }

  offer({ subvolume, inode, verdict }: Entry, path: ByteString): void {
    const namesLeft = (inode.attributes?.links ?? Infinity) - 1;
    if (namesLeft <= 0 || ["kept", "skipped", "lost"].includes(verdict.status)) return;
    const findings = verdict.findings.filter(({ cause }) => !NAME_CAUSES.includes(cause));
    const firstNames = this.bySubvolume.get(subvolume) ?? new Map<number, FirstName>();
    firstNames.set(inode.number, { path, findings: findings[0] && findings, namesLeft });
    this.bySubvolume.set(subvolume, firstNames);
  }
}
