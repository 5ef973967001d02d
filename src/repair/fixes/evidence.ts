/** Small tools for weighing a guess: a wrong value is most often one bit from the right one. */
import { checkBlock } from "../../checker/tree-checker.ts";
import { buildLeaf, leafSpace, type Item } from "../../ondisk/block-builder.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { HEADER_SIZE, TreeBlock } from "../../ondisk/tree-block.ts";

/** Whether the tree-checker accepts an item of this tree, taken by itself. */
export function isAcceptable(item: Item, tree: number, superblock: Superblock): boolean {
  const leaf = buildLeaf(HEADER_SIZE + leafSpace(item.data.length), { owner: tree }, [item]);
  return checkBlock(new TreeBlock(leaf), superblock).problems.length === 0;
}

/** The 64 values that are one bit away. */
export function oneBitFrom(value: bigint): bigint[] {
  return Array.from({ length: 64 }, (_, bit) => value ^ (1n << BigInt(bit)));
}

export function bitDistance(a: bigint, b: bigint): number {
  return (a ^ b).toString(2).replaceAll("0", "").length;
}

/** A generation from the future, without its highest bit if that is enough; else `newest`. */
export function plausibleGeneration(found: bigint, newest: bigint): bigint {
  if (found <= newest) return found;
  return oneBitFrom(found).find((each) => each <= newest) ?? newest;
}
