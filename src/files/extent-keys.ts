/** Finds a file's extent items by their place in the file. */
import { key, KeyType, type KeyRange } from "../ondisk/key.ts";
import type { Tree } from "../volume/tree.ts";

/** Both offsets are part of the range. */
export function extentKeys(inode: number, first: number, last: number): KeyRange {
  return {
    first: key(inode, KeyType.EXTENT_DATA, first),
    last: key(inode, KeyType.EXTENT_DATA, last),
  };
}

/**
 * Where the last item starts that does not start after `offset`, or 0. A cursor only goes forwards,
 * so this looks back in steps that double, and then by halves.
 */
export function startOfItemAt(
  tree: Tree,
  inode: number,
  offset: number,
  sectorSize: number,
): number {
  let low = 0;
  let high = offset;
  for (let step = sectorSize; high - low >= sectorSize; step *= 2) {
    const from = Math.max(high - step + 1, Math.ceil((low + high) / 2));
    const cursor = tree.items(extentKeys(inode, from, high));
    if (cursor.next()) low = cursor.item.offset;
    else high = from - 1;
  }
  return low;
}
