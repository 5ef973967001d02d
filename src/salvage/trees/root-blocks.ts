/** Finds the root block of a tree that no root item leads to, from the owner in its blocks' headers. */
import { rangesOverlap } from "../../ondisk/key.ts";
import { MAX_LEVELS } from "../../ondisk/tree-block.ts";
import { rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { newestFirst, pointerTo, type FoundBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { pieceTogether } from "./piece-together.ts";

/** No block lies here, so it serves for a root block whose address is not known. */
const NOWHERE = -1;

/**
 * Any change to a tree rewrites its root block, so the root block is of the tree's newest generation, and alone at
 * the highest level. Undefined if no block fits that; the root block is then lost.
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

/** The newest root block of a tree, which is pieced together if need be. */
export function newestRootBlock(evidence: Evidence, tree: number): BlockPointer | undefined {
  const owned = evidence.catalog().ownedBy(tree);
  const inUse = owned.filter((block) => !evidence.isDead(block));
  const [newest] = newestFirst(inUse, evidence.generation);
  const sole = soleRootBlock(inUse, evidence.generation);
  if (sole || !newest) return sole;
  const rootBlock = pieceTogether(
    evidence,
    rootBlockPointer(tree, NOWHERE, MAX_LEVELS - 1, newest.generation),
  );
  return (
    rootBlock && rootBlockPointer(tree, rootBlock.address, rootBlock.level, rootBlock.generation)
  );
}
