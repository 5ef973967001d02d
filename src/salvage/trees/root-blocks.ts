/** Finds the root block of a tree that no root item leads to, from the owner in its blocks' headers. */
import { rangesOverlap } from "../../ondisk/key.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { newestFirst, pointerTo, type FoundBlock } from "./catalog.ts";

/**
 * Any change to a tree rewrites its root block, so that is of the tree's newest generation, and alone
 * at the highest level. Undefined if no block fits. It is a proposal, and proves nothing.
 */
export function soleRootBlock(
  owned: readonly FoundBlock[],
  latest: number,
): BlockPointer | undefined {
  const blocks = newestFirst(owned, latest);
  const [rootBlock] = blocks;
  if (!rootBlock) return undefined;
  const previous =
    blocks.find(({ generation }) => generation < rootBlock.generation)?.generation ?? 0;
  const isRival = ({ level, generation, keys }: FoundBlock): boolean => {
    if (level !== rootBlock.level) return level > rootBlock.level && generation >= previous;
    // A sibling has other keys than the root block, and an older version of the root block has much the same.
    const isRecent = generation >= previous || level > 0;
    return isRecent && !!keys && !!rootBlock.keys && !rangesOverlap(keys, rootBlock.keys);
  };
  return blocks.slice(1).some(isRival) ? undefined : pointerTo(rootBlock);
}
