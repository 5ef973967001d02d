/**
 * Shows from the census alone that a healthy subvolume has no nameless inode. Following all its
 * directories, as `Reach` does, would take a seek for each.
 */
import { NumberMap } from "../../base/number-map.ts";
import { dirEntry, FileType } from "../../ondisk/file-items.ts";
import { KeyType, ObjectId } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { InodeSet, isInodeNumber } from "../inode-set.ts";

export class ListedInodes {
  /** Those whose inode item says, beyond suspicion, that they are directories. */
  readonly directories = new InodeSet();
  /** Those that an entry lists as anything but a directory. */
  private readonly files = new InodeSet();
  /** For each that an entry lists as a directory, where that entry is. */
  private readonly holders = new NumberMap();

  /** Takes a DIR_INDEX. */
  note({ view, at, objectid }: ItemView): void {
    const target = dirEntry.location.objectid.signed(view, at);
    if (dirEntry.location.type.get(view, at) !== KeyType.INODE_ITEM || !isInodeNumber(target)) {
      return;
    }
    if (dirEntry.type.get(view, at) === FileType.DIR) this.holders.set(target, objectid);
    else this.files.add(target);
  }

  /** Whether sound directories lead from the root to each of `inodes`. `parents` are those with entries. */
  leadTo(inodes: InodeSet, parents: InodeSet, isSound: (directory: number) => boolean): boolean {
    const { directories, files, holders } = this;
    const rooted = new InodeSet();
    rooted.add(ObjectId.FIRST_FREE);
    for (const parent of parents) {
      if (!directories.has(parent) || files.has(parent) || !isSound(parent)) return false;
      const way = new Set<number>();
      for (let at: number | undefined = parent; !rooted.has(at);) {
        way.add(at);
        at = holders.get(at);
        if (at === undefined || way.has(at)) return false;
      }
      for (const directory of way) rooted.add(directory);
    }
    for (const inode of inodes.without(files)) {
      if (!rooted.has(inode) && holders.get(inode) === undefined) return false;
    }
    return true;
  }
}
