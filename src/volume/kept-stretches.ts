import { sameBytes } from "../base/bytes.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { MIN_BLOCK_SIZE } from "../ondisk/superblock.ts";
import type { TreeBlock } from "../ondisk/tree-block.ts";

/** One child in so many starts a stretch. */
const SPACING_BITS = 4;

interface Stretch<Result> {
  /** Its slots, as they lie in the node. */
  readonly slots: Uint8Array;
  readonly newestGeneration: number;
  readonly result: Result;
}

/**
 * A snapshot's copy of a node differs from the original in a few slots. This keeps the joint result
 * of each stretch of children, so that the next copy costs by what has changed. Stretches start at
 * children whose addresses say so, and thus stay the same when others are inserted before them.
 */
export class KeptStretches<Result> {
  private readonly byFirstChild = new Map<Logical, Stretch<Result>>();

  /** For the very same pointers, if none is newer than `generation`. */
  find(node: TreeBlock, slot: number, end: number, generation: number): Result | undefined {
    const kept = this.byFirstChild.get(node.child(slot));
    const fits =
      kept &&
      kept.newestGeneration <= generation &&
      sameBytes(kept.slots, slotsOf(node, slot, end));
    return fits ? kept.result : undefined;
  }

  keep(node: TreeBlock, slot: number, end: number, result: Result): void {
    let newestGeneration = 0;
    for (let each = slot; each < end; each++) {
      newestGeneration = Math.max(newestGeneration, node.childGeneration(each));
    }
    const slots = new Uint8Array(slotsOf(node, slot, end));
    this.byFirstChild.set(node.child(slot), { slots, newestGeneration, result });
  }
}

/** The slot after the stretch that `slot` is in. */
export function endOfStretch(node: TreeBlock, slot: number): number {
  let end = slot + 1;
  while (end < node.count && !startsStretch(node.child(end))) end++;
  return end;
}

function startsStretch(address: Logical): boolean {
  return Math.imul(address / MIN_BLOCK_SIZE, 0x9e3779b1) >>> (32 - SPACING_BITS) === 0;
}

function slotsOf(node: TreeBlock, slot: number, end: number): Uint8Array {
  return node.bytes.subarray(node.slotAt(slot), node.slotAt(end));
}
