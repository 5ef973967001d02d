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
import { standingUnder } from "./keys.ts";
import { areOneBitApart } from "./mismatches.ts";
import { sheetOfNode } from "./referrer.ts";
import { Standing, Testimony } from "./testimony.ts";
import type { Witnesses } from "./witnesses.ts";
import type { Worksheet } from "./worksheet.ts";
import type { Workshop } from "./workshop.ts";

type Culprit = "block" | "parent" | "probably-parent";

/** Mends the worksheet, or amends the parent. */
export function settleFirstKey(sheet: Worksheet, workshop: Workshop): void {
  const { block, pointer } = sheet;
  if (!pointer.from || block.count === 0) return;
  const [own, promised] = [block.key(0), rangeOf(pointer).first];
  if (compareKeys(own, promised) === 0) return;
  const culprit = blame(sheet, own, promised, workshop.witnesses);
  if (culprit === "block") return sheet.correctKey("key-wrong", 0, promised);

  const parent = culprit && sheetOfNode(pointer.tree, pointer.from, workshop);
  if (!parent) return;
  parent.correctKey("pointer-wrong", pointer.from.slot, own);
  if (parent.verdict.unusable.size > 0) return;
  workshop.commit(parent);
  if (culprit === "probably-parent") {
    sheet.guess("a block and its parent disagree on its first key", 0);
    // Only an amendment of the block itself can carry the doubt.
    sheet.mends.push(...parent.newMends);
  }
}

/** A block may run past the start of the next because the parent's key for that one is too low. */
export function settleLimit({ block, pointer }: Worksheet, workshop: Workshop): void {
  const { limit } = pointer;
  if (!limit || block.count === 0) return;
  if (compareKeys(block.key(block.count - 1), rangeOf(pointer).last) <= 0) return;
  const next = childPointer({ ...pointer, limit: undefined }, limit.node, limit.slot);
  const neighbour = workshop.witnesses.blockBehind(next);
  if (!neighbour) return;
  const sheet = workshop.open(next, neighbour);
  settleFirstKey(sheet, workshop);
  workshop.commit(sheet);
}

/** Undefined if both may be right, and the items between the two keys lost. */
function blame(
  sheet: Worksheet,
  own: Key,
  promised: Key,
  witnesses: Witnesses,
): Culprit | undefined {
  const { block, pointer } = sheet;
  const { node, slot } = pointer.from!;
  const testimony = new Testimony(sheet, witnesses);
  const previous = keyBeforeBlock(pointer, witnesses);
  const room = {
    first: previous ? keyAfter(previous) : ALL_KEYS.first,
    last: rangeOf(pointer).last,
  };
  const standingOf = (key: Key): Standing => {
    if (!rangeHolds(room, key)) return Standing.CONTRADICTED;
    if (block.isLeaf) return standingUnder(sheet, testimony, 0, key);
    const first = witnesses.firstKeyBehind(childPointer(pointer, block, 0));
    if (!first) return Standing.UNKNOWN;
    return compareKeys(first, key) === 0 ? Standing.CONFIRMED : Standing.CONTRADICTED;
  };
  const [forOwn, forPromised] = [standingOf(own), standingOf(promised)];
  const isFlip = areOneBitApart(own, promised);
  // The first key of a node below the top has been held against its own parent already.
  const isPromiseProven = slot === 0 && !witnesses.isTop(pointer.tree, node);

  const isOwnOutvoted = forPromised > forOwn || (forPromised === forOwn && isPromiseProven);
  const needed = isFlip || forOwn === Standing.CONTRADICTED ? Standing.UNKNOWN : Standing.CONFIRMED;
  if (isOwnOutvoted && forPromised >= needed) return "block";
  if (isPromiseProven || forOwn === Standing.CONTRADICTED) return undefined;

  const fitsBefore = compareKeys(promised, own) < 0 && rangeHolds(room, promised);
  const isExtentMissed =
    block.isLeaf && promised.type === KeyType.EXTENT_DATA && testimony.bytesMissed(promised) > 0;
  if (fitsBefore && (!isFlip || isExtentMissed)) return undefined;
  return forOwn > forPromised ? "parent" : "probably-parent";
}

/** The last key below the slot before; undefined if there is no such slot, or a block is lost. */
function keyBeforeBlock(pointer: BlockPointer, witnesses: Witnesses): Key | undefined {
  const { node, slot } = pointer.from!;
  let block = slot > 0 ? witnesses.blockBehind(childPointer(pointer, node, slot - 1)) : undefined;
  while (block && !block.isLeaf && block.count > 0) {
    block = witnesses.blockBehind(childPointer(pointer, block, block.count - 1));
  }
  return block && block.count > 0 ? block.key(block.count - 1) : undefined;
}
