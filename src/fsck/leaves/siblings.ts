import type { Logical } from "../../ondisk/addresses.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { BlockStore } from "../../volume/block-store.ts";

/** Some leaves of one node, in key order. */
export interface Siblings {
  readonly pointer: BlockPointer;
  readonly node: TreeBlock;
  readonly slots: readonly number[];
}

/** The leaves of a tree, no more than `most` at a time. What lies below a doubtful node is left out. */
export function* siblingsBelow(
  pointer: BlockPointer,
  blocks: BlockStore,
  isWanted: (address: Logical) => boolean,
  most: number,
): Generator<Siblings, void> {
  const node = pointer.level > 0 ? blocks.peek(pointer) : undefined;
  if (!node || node.isLeaf) return;
  const slots = wantedSlots(node, isWanted);
  if (node.level > 1) {
    for (const slot of slots) {
      yield* siblingsBelow(childPointer(pointer, node, slot), blocks, isWanted, most);
    }
    return;
  }
  const size = Math.ceil(slots.length / Math.ceil(slots.length / most));
  for (let first = 0; first < slots.length; first += size) {
    yield { pointer, node, slots: slots.slice(first, first + size) };
  }
}

function wantedSlots(node: TreeBlock, isWanted: (address: Logical) => boolean): number[] {
  const slots = [];
  for (let slot = 0; slot < node.count; slot++) if (isWanted(node.child(slot))) slots.push(slot);
  return slots;
}
