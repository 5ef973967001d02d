import type { Logical } from "../ondisk/addresses.ts";
import { ALL_KEYS, keyBefore, type KeyRange } from "../ondisk/key.ts";
import type { TreeBlock } from "../ondisk/tree-block.ts";

/** All that the way down to a block says about it. */
export interface BlockPointer {
  /** The tree being read, which for a shared block need not be its owner. */
  readonly tree: number;
  readonly address: Logical;
  readonly level: number;
  readonly generation: number;
  /** The node and slot that point here; undefined for a tree's root block. */
  readonly from: NodeSlot | undefined;
  /** The next slot of the nearest node that has one: all of the block's keys are below its key. */
  readonly limit: NodeSlot | undefined;
}

export interface NodeSlot {
  readonly node: TreeBlock;
  readonly slot: number;
}

export function rootBlockPointer(
  tree: number,
  address: Logical,
  level: number,
  generation: number,
): BlockPointer {
  return { tree, address, level, generation, from: undefined, limit: undefined };
}

export function childPointer(
  parent: Pick<BlockPointer, "tree" | "limit">,
  node: TreeBlock,
  slot: number,
): BlockPointer {
  return {
    tree: parent.tree,
    address: node.child(slot),
    level: node.level - 1,
    generation: node.childGeneration(slot),
    from: { node, slot },
    limit: slot + 1 < node.count ? { node, slot: slot + 1 } : parent.limit,
  };
}

/** The keys that the block and those below it may hold. */
export function rangeOf({ from, limit }: BlockPointer): KeyRange {
  return {
    first: from ? from.node.key(from.slot) : ALL_KEYS.first,
    last: limit ? keyBefore(limit.node.key(limit.slot)) : ALL_KEYS.last,
  };
}
