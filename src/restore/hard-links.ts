import type { ByteString } from "../base/byte-string.ts";
import type { Entry } from "../files/namespace.ts";
import type { Subvolume } from "../files/subvolume.ts";
import { holdsForAllNames, type Caveat, type Status } from "../files/verdict.ts";
import type { Outcome } from "./destination.ts";

/** With these, what has the name is not the file. */
const UNWRITTEN: readonly Status[] = ["kept", "skipped", "lost"];
const UNDER_WAY = Symbol("under way");

/** Where the first name of a hard-linked inode went. */
interface FirstName {
  readonly path: ByteString;
  readonly caveats: readonly Caveat[] | undefined;
  namesLeft: number;
}

/** Remembers an inode with several names until the last of them has come. */
export class HardLinks {
  private readonly bySubvolume = new Map<Subvolume, Map<number, FirstName | typeof UNDER_WAY>>();

  /** Whether an earlier name of this file has no outcome yet. */
  isUnderWay({ subvolume, inode }: Entry): boolean {
    return this.bySubvolume.get(subvolume)?.get(inode.number) === UNDER_WAY;
  }

  /** The path of an earlier name, whose caveats are passed on. Without one, this is the first. */
  take(entry: Entry): ByteString | undefined {
    const { subvolume, inode, verdict } = entry;
    if (linkCountOf(entry) <= 1) return undefined;
    const firstNames = this.bySubvolume.get(subvolume) ?? new Map();
    this.bySubvolume.set(subvolume, firstNames);
    const first: FirstName | undefined = firstNames.get(inode.number);
    if (!first) {
      firstNames.set(inode.number, UNDER_WAY);
      return undefined;
    }
    if (--first.namesLeft === 0) firstNames.delete(inode.number);
    if (first.caveats) verdict.addAll(first.caveats);
    return first.path;
  }

  /** To be told of every outcome. */
  note({ entry, path }: Outcome): void {
    if (!this.isUnderWay(entry)) return;
    const { subvolume, inode, verdict } = entry;
    const firstNames = this.bySubvolume.get(subvolume)!;
    if (UNWRITTEN.includes(verdict.status)) return void firstNames.delete(inode.number);
    const caveats = verdict.caveats.filter(holdsForAllNames);
    const namesLeft = linkCountOf(entry) - 1;
    firstNames.set(inode.number, { path, caveats: caveats[0] && caveats, namesLeft });
  }
}

function linkCountOf({ inode }: Entry): number {
  return inode.attributes?.links ?? Infinity;
}
