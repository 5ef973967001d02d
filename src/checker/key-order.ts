import { bisect } from "../base/numbers.ts";
import { compareKeysAt } from "../ondisk/key.ts";
import type { TreeBlock } from "../ondisk/tree-block.ts";

const NONE: ReadonlySet<number> = new Set();

/** The fewest slots without which a block's keys are in order. */
export function misorderedSlots(block: TreeBlock): ReadonlySet<number> {
  const { view, slotSize } = block;
  for (let at = block.slotAt(1), end = block.slotAt(block.count); at < end; at += slotSize) {
    if (compareKeysAt(view, at - slotSize, view, at) >= 0) return outsideLongestRun(block);
  }
  return NONE;
}

function isBefore(block: TreeBlock, a: number, b: number): boolean {
  return compareKeysAt(block.view, block.slotAt(a), block.view, block.slotAt(b)) < 0;
}

/** The complement of a longest rising subsequence. */
function outsideLongestRun(block: TreeBlock): Set<number> {
  // ends[n] is the slot with the smallest key that ends a rising run of n + 1 slots.
  const ends: number[] = [];
  const predecessors: (number | undefined)[] = [];
  for (let slot = 0; slot < block.count; slot++) {
    const length = bisect(ends.length, (index) => !isBefore(block, ends[index]!, slot));
    predecessors.push(ends[length - 1]);
    ends[length] = slot;
  }
  const outside = new Set(predecessors.keys());
  for (let slot = ends.at(-1); slot !== undefined; slot = predecessors[slot]) outside.delete(slot);
  return outside;
}
