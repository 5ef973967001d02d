/** A header's count of items, from the slots that are really there. */
import { isZeros } from "../../base/bytes.ts";
import { countedBytes } from "../../ondisk/file-extents.ts";
import { compareKeysAt, KeyType } from "../../ondisk/key.ts";
import { blockHeader, ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { Root } from "../../volume/root.ts";
import { isOneBitApart } from "./bits.ts";
import type { BlockEdit } from "./block-edit.ts";
import { Support, type ItemCrossCheck } from "./item-cross-check.ts";

export function correctItemCount(edit: BlockEdit, crossCheck: ItemCrossCheck): void {
  const { block, pointer } = edit;
  const found = blockHeader.itemCount.get(block.view, 0);
  const run = runFrom(block, pointer, 0);
  const isTooLow = hidesSlots(block, pointer) && areMissed(edit, crossCheck, run);
  if (isTooLow || (run < found && endsAt(block, run, found))) {
    const correction = { name: "the number of items", field: blockHeader.itemCount, at: 0 };
    edit.correct("header-wrong", { ...correction, value: run });
  }
}

/**
 * Whether sound slots follow the counted ones, with one bit of the count to blame. A count that is
 * too low breaks no rule, so this is asked of every block, and looks at just one slot as a rule.
 */
export function hidesSlots(block: TreeBlock, pointer: BlockPointer): boolean {
  const run = runFrom(block, pointer, block.count);
  return run > block.count && isOneBitApart(run, block.count) && isZeros(freeSpace(block, run));
}

/** The first slot from `start` on that does not carry on from the one before it. */
function runFrom(block: TreeBlock, { limit }: BlockPointer, start: number): number {
  const { view } = block;
  let slot = start;
  for (; slot < block.capacity; slot++) {
    const at = block.slotAt(slot);
    if (block.isLeaf) {
      const boundary = slot === 0 ? block.bytes.length : block.itemAt(slot - 1);
      if (block.itemAt(slot) + block.itemSize(slot) !== boundary) break;
      if (block.itemAt(slot) < block.slotAt(slot + 1)) break;
    } else if (block.child(slot) === 0) {
      break;
    }
    if (slot > 0 && compareKeysAt(view, block.slotAt(slot - 1), view, at) >= 0) break;
    if (limit && compareKeysAt(view, at, limit.node.view, limit.node.slotAt(limit.slot)) >= 0) {
      break;
    }
  }
  return slot;
}

/** What lies between the slots and the data, in a block of `count` slots. */
function freeSpace(block: TreeBlock, count: number): Uint8Array {
  const end = block.isLeaf && count > 0 ? block.itemAt(count - 1) : block.bytes.length;
  return block.bytes.subarray(block.slotAt(count), end);
}

/** Whether the block has no slot at `run`, as opposed to a damaged one. */
function endsAt(block: TreeBlock, run: number, found: number): boolean {
  if (run === 0 && !block.isLeaf) return false;
  const free = freeSpace(block, run);
  const isImpossible = found > block.capacity || free.length < (found - run) * block.slotSize;
  if (isZeros(free)) return isImpossible || isOneBitApart(run, found);
  // Older kernels leave old slots and data in the free space.
  return isImpossible && isOneBitApart(run, found);
}

/**
 * Older kernels and btrfs-progs leave deleted items behind in just this way. Those that were not
 * deleted are missed somewhere else.
 */
function areMissed(edit: BlockEdit, crossCheck: ItemCrossCheck, run: number): boolean {
  const { block, pointer, verdict } = edit;
  if (verdict.problems.some(({ id }) => id === "block-item-count")) return true;
  if (block.count === 0 && pointer.from) return true;
  const hidden = Array.from({ length: run - block.count }, (_, index) => block.count + index);
  if (!block.isLeaf) {
    return hidden.every((slot) => {
      const child = childPointer(pointer, block, slot);
      const record = crossCheck.crossReferences.extents.at(child.address);
      if (record.state !== "found" || record.value.generation !== child.generation) return false;
      return record.value.references.some(
        ({ holder }) => holder === block.owner || holder === block.address,
      );
    });
  }

  const items = hidden.map((slot) => edit.itemIn(slot)!);
  const leaf = edit.trial(items);
  if (leaf.problems.length > 0) return false;
  const views = items.map((_, slot) => new ItemView().moveTo(leaf, slot));
  return views.some((item) => isMissed(item, views, crossCheck));
}

function isMissed(
  item: ItemView,
  hidden: readonly ItemView[],
  crossCheck: ItemCrossCheck,
): boolean {
  switch (item.type) {
    case KeyType.EXTENT_DATA: {
      const own = hidden.filter(
        (each) => each.type === item.type && each.objectid === item.objectid,
      );
      const bytes = own.reduce((sum, each) => sum + countedBytes(each), 0);
      return bytes > 0 && crossCheck.bytesMissed(item.key()) === bytes;
    }
    case KeyType.INODE_ITEM:
    case KeyType.INODE_REF:
    case KeyType.INODE_EXTREF:
    case KeyType.DIR_ITEM:
    case KeyType.DIR_INDEX:
    case KeyType.ROOT_REF:
    case KeyType.ROOT_BACKREF:
      return crossCheck.standingOf(item) === Support.CONFIRMED;
    case KeyType.ROOT_ITEM: {
      const { id, pointer: rootBlock } = new Root(item);
      return (
        !crossCheck.crossReferences.tree(id) &&
        crossCheck.crossReferences.isLive(rootBlock) === true
      );
    }
    case KeyType.EXTENT_CSUM:
      // Data that was freed still matches its old checksums, but has no extent any more.
      return (
        crossCheck.crossReferences.extents.at(item.offset).state === "found" &&
        crossCheck.crossReferences.hasChecksum(item.offset) === false &&
        crossCheck.standingOf(item) === Support.CONFIRMED
      );
    default:
      return false;
  }
}
