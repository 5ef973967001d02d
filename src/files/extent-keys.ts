/** Finds items that stand for a run of bytes by any of those bytes. */
import { key, KeyType, type Key, type KeyRange } from "../ondisk/key.ts";
import type { Tree } from "../volume/tree.ts";

/** Both offsets are part of the range. */
export function extentKeys(inode: number, first: number, last: number): KeyRange {
  return {
    first: key(inode, KeyType.EXTENT_DATA, first),
    last: key(inode, KeyType.EXTENT_DATA, last),
  };
}

/**
 * The offset of the last item of this object and type up to a key, or 0. A cursor only goes forwards,
 * so this looks back in steps that double, and then by halves.
 */
export function lastOffsetUpTo(tree: Tree, last: Key, sectorSize: number): number {
  const keyAt = (offset: number): Key => ({ ...last, offset: BigInt(offset) });
  let low = 0;
  let high = Number(last.offset);
  for (let step = sectorSize; high - low >= sectorSize; step *= 2) {
    const from = Math.max(high - step + 1, Math.ceil((low + high) / 2));
    const cursor = tree.items({ first: keyAt(from), last: keyAt(high) });
    if (cursor.next()) low = cursor.item.offset;
    else high = from - 1;
  }
  return low;
}

/** The keys of the extent items that can hold a file's bytes from `first` to `last`. */
export function keysOver(
  tree: Tree,
  inode: number,
  first: number,
  last: number,
  sectorSize: number,
): KeyRange {
  const from = lastOffsetUpTo(tree, key(inode, KeyType.EXTENT_DATA, first), sectorSize);
  return extentKeys(inode, from, last);
}
