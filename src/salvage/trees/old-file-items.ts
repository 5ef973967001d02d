/** Which items of another version of a subvolume's leaf may stand in for lost ones. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { countedBytes } from "../../ondisk/file-extents.ts";
import {
  dirEntries,
  dirEntry,
  fileExtent,
  FileType,
  fileTypeOfMode,
  inodeItem,
} from "../../ondisk/file-items.ts";
import { keysOf, KeyType, type KeyRange } from "../../ondisk/key.ts";
import type { U64 } from "../../ondisk/layout.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Tree } from "../../volume/tree.ts";
import { intersection } from "./key-claims.ts";

/** By key type, the field that says when an item came to be. */
const BIRTHS: Partial<Record<number, U64>> = {
  [KeyType.INODE_ITEM]: inodeItem.generation,
  [KeyType.DIR_ITEM]: dirEntry.transid,
  [KeyType.DIR_INDEX]: dirEntry.transid,
  [KeyType.EXTENT_DATA]: fileExtent.generation,
};

/** The items, in order, without those that were made after a generation or whose inode was. */
export function madeBy(generation: number, items: readonly Item[]): Item[] {
  let unborn: bigint | undefined;
  return items.filter(({ key, data }) => {
    const isLater = (BIRTHS[key.type]?.get(viewOf(data), 0) ?? 0) > generation;
    if (isLater && key.type === KeyType.INODE_ITEM) unborn = key.objectid;
    return !isLater && key.objectid !== unborn;
  });
}

/** Within a leaf's `keys`, those of the inodes that it has as they were in a generation. */
export function unchangedSince(
  generation: number,
  items: readonly Item[],
  keys: KeyRange,
): KeyRange[] {
  return items
    .filter(({ key }) => key.type === KeyType.INODE_ITEM)
    .filter(({ data }) => inodeItem.transid.get(viewOf(data), 0) <= generation)
    .map(({ key }) => intersection(keysOf(key.objectid), keys));
}

/** Whether an inode has all the names or extents that its inode item counts. */
export function addsUp(tree: Tree, inode: bigint): boolean {
  let left = NaN;
  let hasName = false;
  for (const cursor = tree.items(keysOf(inode)); cursor.next();) {
    const { item } = cursor;
    const { view, at, type } = item;
    if (type === KeyType.INODE_ITEM) {
      const isDirectory = fileTypeOfMode(inodeItem.mode.get(view, at)) === FileType.DIR;
      left = (isDirectory ? inodeItem.size : inodeItem.nbytes).get(view, at);
    }
    hasName ||= type === KeyType.INODE_REF;
    left -= shareOf(item);
  }
  return left === 0 && hasName;
}

/** What an item adds to its directory's size, or to its file's `nbytes`. */
function shareOf(item: ItemView): number {
  const { view, at: start, end, type } = item;
  if (type === KeyType.EXTENT_DATA) return countedBytes(item);
  let length = 0;
  if (type !== KeyType.DIR_ITEM && type !== KeyType.DIR_INDEX) return length;
  for (let at = start; at < end; at = dirEntries.next(view, at)) {
    length += dirEntries.nameLength(view, at);
  }
  return length;
}
