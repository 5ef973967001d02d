import type { ByteString } from "../base/byte-string.ts";
import type { Entry } from "../files/namespace.ts";
import type { Subvolume } from "../files/subvolume.ts";
import { holdsForAllNames, type Caveat, type Status } from "../files/verdict.ts";

/** With these, what has the name is not the file. */
const UNWRITTEN: readonly Status[] = ["skipped", "lost"];
const UNDER_WAY = Symbol("under way");
const NO_CAVEATS: readonly Caveat[] = [];

/** Where the first name of a hard-linked inode went. Its caveats hold for each link to it. */
export interface FirstName {
  readonly path: ByteString;
  readonly caveats: readonly Caveat[];
  namesLeft: number;
}

/** Remembers an inode with several names until the last of them has come. */
export class HardLinks {
  private readonly bySubvolume = new Map<Subvolume, Map<number, FirstName | typeof UNDER_WAY>>();

  /** Whether an earlier name of this file has not been noted yet. */
  isUnderWay({ subvolume, inode }: Entry): boolean {
    return this.bySubvolume.get(subvolume)?.get(inode.number) === UNDER_WAY;
  }

  /** An earlier name. Without one, this is the first. */
  take(entry: Entry): FirstName | undefined {
    const { subvolume, inode } = entry;
    if (linkCountOf(entry) <= 1) return undefined;
    const firstNames = this.bySubvolume.get(subvolume) ?? new Map();
    this.bySubvolume.set(subvolume, firstNames);
    const first: FirstName | undefined = firstNames.get(inode.number);
    if (!first) firstNames.set(inode.number, UNDER_WAY);
    else if (--first.namesLeft === 0) firstNames.delete(inode.number);
    return first;
  }

  /** To be told of every file that was taken, with its path unless another file lies there. */
  note(entry: Entry, path: ByteString | undefined): void {
    if (!this.isUnderWay(entry)) return;
    const { subvolume, inode, verdict } = entry;
    const firstNames = this.bySubvolume.get(subvolume)!;
    if (path === undefined || UNWRITTEN.includes(verdict.status)) {
      return void firstNames.delete(inode.number);
    }
    const caveats = verdict.caveats[0] ? verdict.caveats.filter(holdsForAllNames) : NO_CAVEATS;
    firstNames.set(inode.number, { path, caveats, namesLeft: linkCountOf(entry) - 1 });
  }
}

function linkCountOf({ inode }: Entry): number {
  return inode.attributes?.links ?? Infinity;
}
