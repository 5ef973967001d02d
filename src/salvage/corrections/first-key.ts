/** A block opens with another key than its parent has for it. Either of the two may be wrong. */
import {
  ALL_KEYS,
  compareKeys,
  keyAfter,
  KeyType,
  rangeHolds,
  type Key,
} from "../../ondisk/key.ts";
import { childPointer, rangeOf, type BlockPointer } from "../../volume/block-pointer.ts";
import type { BlockEdit } from "./block-edit.ts";
import type { BlockPatches } from "./block-patches.ts";
import type { CrossReferences } from "./cross-references.ts";
import { ItemCrossCheck, Support } from "./item-cross-check.ts";
import { standingUnder } from "./keys.ts";
import { areOneBitApart } from "./mismatches.ts";
import { editOfNode } from "./referrer.ts";

type Culprit = "block" | "parent" | "probably-parent";

/** Corrects the edit, or corrects the parent. */
export function settleFirstKey(edit: BlockEdit, patches: BlockPatches): void {
  const { block, pointer } = edit;
  if (!pointer.from || block.count === 0) return;
  const [own, promised] = [block.key(0), rangeOf(pointer).first];
  if (compareKeys(own, promised) === 0) return;
  const culprit = blame(edit, own, promised, patches.crossReferences);
  if (culprit === "block") return edit.correctKey("key-wrong", 0, promised);

  const parent = culprit && editOfNode(pointer.tree, pointer.from, patches);
  if (!parent) return;
  parent.correctKey("pointer-wrong", pointer.from.slot, own);
  if (parent.verdict.unusable.size > 0) return;
  patches.commit(parent);
  if (culprit === "probably-parent") {
    edit.guess("a block and its parent disagree on its first key", 0);
    // Only a correction of the block itself can carry the doubt.
    edit.corrections.push(...parent.newCorrections);
  }
}

/** A block may run past the start of the next because the parent's key for that one is too low. */
export function settleLimit({ block, pointer }: BlockEdit, patches: BlockPatches): void {
  const { limit } = pointer;
  if (!limit || block.count === 0) return;
  if (compareKeys(block.key(block.count - 1), rangeOf(pointer).last) <= 0) return;
  const next = childPointer({ ...pointer, limit: undefined }, limit.node, limit.slot);
  const neighbour = patches.crossReferences.blockBehind(next);
  if (!neighbour) return;
  const edit = patches.open(next, neighbour);
  settleFirstKey(edit, patches);
  patches.commit(edit);
}

/** Undefined if both may be right, and the items between the two keys lost. */
function blame(
  edit: BlockEdit,
  own: Key,
  promised: Key,
  crossReferences: CrossReferences,
): Culprit | undefined {
  const { block, pointer } = edit;
  const { node, slot } = pointer.from!;
  const crossCheck = new ItemCrossCheck(edit, crossReferences);
  const previous = keyBeforeBlock(pointer, crossReferences);
  const room = {
    first: previous ? keyAfter(previous) : ALL_KEYS.first,
    last: rangeOf(pointer).last,
  };
  const standingOf = (key: Key): Support => {
    if (!rangeHolds(room, key)) return Support.CONTRADICTED;
    if (block.isLeaf) return standingUnder(edit, crossCheck, 0, key);
    const first = crossReferences.firstKeyBehind(childPointer(pointer, block, 0));
    if (!first) return Support.UNKNOWN;
    return compareKeys(first, key) === 0 ? Support.CONFIRMED : Support.CONTRADICTED;
  };
  const [forOwn, forPromised] = [standingOf(own), standingOf(promised)];
  const isFlip = areOneBitApart(own, promised);
  // The first key of a node below the root block has been held against its own parent already.
  const isPromiseProven = slot === 0 && !crossReferences.isRootBlock(pointer.tree, node);

  const isOwnOutvoted = forPromised > forOwn || (forPromised === forOwn && isPromiseProven);
  const needed = isFlip || forOwn === Support.CONTRADICTED ? Support.UNKNOWN : Support.CONFIRMED;
  if (isOwnOutvoted && forPromised >= needed) return "block";
  if (isPromiseProven || forOwn === Support.CONTRADICTED) return undefined;

  const fitsBefore = compareKeys(promised, own) < 0 && rangeHolds(room, promised);
  const isExtentMissed =
    block.isLeaf && promised.type === KeyType.EXTENT_DATA && crossCheck.bytesMissed(promised) > 0;
  if (fitsBefore && (!isFlip || isExtentMissed)) return undefined;
  return forOwn > forPromised ? "parent" : "probably-parent";
}

/** The last key below the slot before; undefined if there is no such slot, or a block is lost. */
function keyBeforeBlock(pointer: BlockPointer, crossReferences: CrossReferences): Key | undefined {
  const { node, slot } = pointer.from!;
  let block =
    slot > 0 ? crossReferences.blockBehind(childPointer(pointer, node, slot - 1)) : undefined;
  while (block && !block.isLeaf && block.count > 0) {
    block = crossReferences.blockBehind(childPointer(pointer, block, block.count - 1));
  }
  return block && block.count > 0 ? block.key(block.count - 1) : undefined;
}
