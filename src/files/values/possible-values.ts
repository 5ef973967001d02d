/** Small tools for weighing a guess: a wrong value is most often one bit from the right one. */
import { checkBlock } from "../../checker/tree-checker.ts";
import { buildLeaf, leafSpace, type Item } from "../../ondisk/block-builder.ts";
import { KeyType } from "../../ondisk/key.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { HEADER_SIZE, TreeBlock } from "../../ondisk/tree-block.ts";
import { flipsOf } from "../../salvage/corrections/bits.ts";

/** Whether the tree-checker accepts an item of this tree, taken by itself. */
export function isAcceptable(item: Item, tree: number, superblock: Superblock): boolean {
  const leaf = buildLeaf(HEADER_SIZE + leafSpace(item.data.length), { owner: tree }, [item]);
  // A vendor's mark on a file extent says nothing about where its data lies.
  return checkBlock(new TreeBlock(leaf), superblock).problems.every(
    ({ id }) => id === "vendor-mark" && item.key.type === KeyType.EXTENT_DATA,
  );
}

/** A generation from the future, without its highest bit if that is enough; else `newest`. */
export function plausibleGeneration(found: bigint, newest: bigint): bigint {
  if (found <= newest) return found;
  return flipsOf(found, 8).find((each) => each <= newest) ?? newest;
}
