/** Finds the top of a tree that no root item leads to, from the owner in its blocks' headers. */
import { rangesOverlap } from "../../ondisk/key.ts";
import { MAX_LEVELS } from "../../ondisk/tree-block.ts";
import { topPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { newestFirst, pointerTo, type FoundBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { pieceTogether } from "./piece-together.ts";

/** No block lies here, so it serves for a top whose address is not known. */
const NOWHERE = -1;

/**
 * Any change to a tree rewrites its top, so the top is of the tree's newest generation, and alone at
 * the highest level. Undefined if no block fits that; the top is then lost.
 */
export function soleTop(owned: readonly FoundBlock[], latest: number): BlockPointer | undefined {
  const blocks = newestFirst(owned, latest);
  const [top] = blocks;
  if (!top) return undefined;
  const previous = blocks.find(({ generation }) => generation < top.generation)?.generation ?? 0;
  const isRival = ({ level, generation, keys }: FoundBlock): boolean => {
    if (level !== top.level) return level > top.level && generation >= previous;
    // A sibling has other keys than the top, and an older version of the top has much the same.
    const isRecent = generation >= previous || level > 0;
    return isRecent && !!keys && !!top.keys && !rangesOverlap(keys, top.keys);
  };
  return blocks.slice(1).some(isRival) ? undefined : pointerTo(top);
}

/** The newest top of a tree, which is pieced together if need be. */
export function newestTop(evidence: Evidence, tree: number): BlockPointer | undefined {
  const owned = evidence.catalog().ownedBy(tree);
  const inUse = owned.filter((block) => !evidence.isDead(block));
  const [newest] = newestFirst(inUse, evidence.generation);
  const sole = soleTop(inUse, evidence.generation);
  if (sole || !newest) return sole;
  const top = pieceTogether(evidence, topPointer(tree, NOWHERE, MAX_LEVELS - 1, newest.generation));
  return top && topPointer(tree, top.address, top.level, top.generation);
}
