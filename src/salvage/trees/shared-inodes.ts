import { FileType, fileTypeOfMode, inodeItem } from "../../ondisk/file-items.ts";
import {
  isSubvolumeId,
  key,
  keysOf,
  KeyType,
  rangeHolds,
  rangesOverlap,
} from "../../ondisk/key.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { BlockTree } from "../../volume/block-tree.ts";
import { isProven, lookUp, readRange } from "../../volume/tree.ts";
import type { Judge } from "./judge.ts";
import type { Mosaic } from "./mosaic.ts";
import { copyOf } from "./virtual-tree.ts";

/**
 * A snapshot that shared a lost leaf, and has changed its own copy since, still proves the inodes that
 * it did not touch: each inode item states the last transaction that changed the inode.
 */
export function placeSharedInodes(judge: Judge, lost: BlockPointer, mosaic: Mosaic): void {
  if (lost.level > 0 || !isSubvolumeId(lost.tree)) return;
  const { plain, catalog, history } = judge.evidence;
  const copies = catalog().overlapping(lost.tree, 0, [mosaic.range]);
  for (const id of new Set(copies.map(({ owner }) => owner))) {
    const fork = id === lost.tree ? 0 : history().sharedUntil(lost.tree, id);
    const rootBlock = fork >= lost.generation && judge.statedRootBlock(id);
    if (!rootBlock) continue;
    const tree = new BlockTree(plain.blocks, rootBlock);
    const { readable, gaps } = readRange(tree, mosaic.range);
    for (const inode of new Set(readable.map((item) => item.key().objectid))) {
      const found = lookUp(tree, key(inode, KeyType.INODE_ITEM, 0));
      if (found.state !== "found" || !isProven(found.value)) continue;
      const { transid, mode } = inodeItem.read(found.value.view, found.value.at);
      // A snapshot's own name is entered just after it is taken, in the same transaction.
      const latest = fileTypeOfMode(mode) === FileType.DIR ? fork - 1 : fork;
      if (transid > Math.min(latest, lost.generation)) continue;
      for (const keys of mosaic.open(keysOf(inode))) {
        const items = readable.filter((item) => rangeHolds(keys, item.key()));
        if (!items.every(isProven) || gaps.some((gap) => rangesOverlap(gap, keys))) continue;
        mosaic.placeItems(keys, items.map(copyOf), undefined);
      }
    }
  }
}
