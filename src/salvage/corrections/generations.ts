/**
 * A block and its pointer state different generations. One of the two numbers may be wrong, or both
 * are right: a write was lost and an older block is still there, or the space has been reused.
 */
import { extentItem } from "../../ondisk/extent-items.ts";
import { dirEntry, fileExtent, inodeItem } from "../../ondisk/file-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import type { U64 } from "../../ondisk/layout.ts";
import { qgroupInfo, rootItem } from "../../ondisk/root-items.ts";
import { blockHeader, ItemView } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { isOneBitApart } from "./bits.ts";
import { slotsOf, type BlockEdit } from "./block-edit.ts";
import type { CrossReferences } from "./cross-references.ts";
import type { Referrer } from "./referrer.ts";

export type Culprit = "pointer" | "header" | "probably-header";

/** Where each type of item records the transaction that last changed it. */
const STAMPS: Partial<Record<number, U64>> = {
  [KeyType.INODE_ITEM]: inodeItem.transid,
  [KeyType.XATTR_ITEM]: dirEntry.transid,
  [KeyType.DIR_ITEM]: dirEntry.transid,
  [KeyType.DIR_INDEX]: dirEntry.transid,
  [KeyType.EXTENT_DATA]: fileExtent.generation,
  [KeyType.ROOT_ITEM]: rootItem.generation,
  [KeyType.EXTENT_ITEM]: extentItem.generation,
  [KeyType.METADATA_ITEM]: extentItem.generation,
  [KeyType.QGROUP_INFO]: qgroupInfo.generation,
};

/** Undefined if it is not the block that was meant, or might well not be. */
export function blameGeneration(
  edit: BlockEdit,
  referrer: Referrer | undefined,
  crossReferences: CrossReferences,
): Culprit | undefined {
  const { block, pointer } = edit;
  const [stated, promised] = [block.generation, pointer.generation];
  const newest = newestWithin(edit);
  // No block is newer than the one that points at it.
  const ceiling = referrer?.generation ?? promised;

  const isBlockLive = crossReferences.isLive(block);
  if (referrer && stated <= ceiling && newest <= stated) {
    const isPromiseFalse = promised > ceiling || promised < newest || referrer.repeats(stated);
    if (isBlockLive ?? isPromiseFalse) return "pointer";
  }

  const isPromiseKept = crossReferences.isLive(pointer);
  if (isPromiseKept === false || newest > promised || promised > ceiling) return undefined;
  if (stated < newest) return "header";
  if (stated > crossReferences.newestGeneration) {
    return hasLaterNeighbour(pointer, crossReferences) ? undefined : "header";
  }
  if (!isOneBitApart(blockHeader.generation.read(block.view, 0), promised)) return undefined;
  // The extent tree cannot be asked about the way to itself, and a repair does without it anyway.
  if (isPromiseKept === undefined) {
    return pointer.tree === TreeId.EXTENT ? "probably-header" : undefined;
  }
  // While the extent tree has the block that was promised, nothing newer can have been put there.
  if (stated > promised) return "header";
  if (block.isLeaf) return newest < stated ? "probably-header" : undefined;
  const areChildrenLive = slotsOf(block).every((slot) =>
    crossReferences.isLive(childPointer(pointer, block, slot)),
  );
  const isOutgrown = !pointer.from && newest < promised && grewBelow(pointer, crossReferences);
  return areChildrenLive && !isOutgrown ? "probably-header" : undefined;
}

/** If the superblock is out of date, a later commit has used the space again, and that beside it too. */
function hasLaterNeighbour({ address }: BlockPointer, crossReferences: CrossReferences): boolean {
  const { nodeSize } = crossReferences.volume.superblock;
  return [-2, -1, 1, 2].some((distance) => {
    const neighbour = crossReferences.blockAt(address + distance * nodeSize);
    return neighbour !== undefined && neighbour.generation > crossReferences.newestGeneration;
  });
}

/** Whether a tree has a live block that is as new as its root block. An older root block cannot lead to that. */
function grewBelow(rootBlock: BlockPointer, crossReferences: CrossReferences): boolean {
  return crossReferences
    .listings()
    .some(
      ({ tree, level, generation }) =>
        tree === rootBlock.tree && level < rootBlock.level && generation === rootBlock.generation,
    );
}

/** A block is at least as new as all that it holds. */
function newestWithin({ block, verdict }: BlockEdit): number {
  const item = new ItemView();
  const stampOf = (slot: number): number => {
    if (!block.isLeaf) return block.childGeneration(slot);
    const { type, view, at } = item.moveTo(block, slot);
    return verdict.unusable.has(slot) ? 0 : (STAMPS[type]?.get(view, at) ?? 0);
  };
  return Math.max(0, ...slotsOf(block).map(stampOf));
}
