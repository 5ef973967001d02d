/**
 * Where a leaf's items lie. Each one ends where the one before it starts, so every boundary is
 * stated twice, and one wrong offset or size is outvoted.
 */
import { isZeros } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { HEADER_SIZE, leafSlot, type TreeBlock } from "../../ondisk/tree-block.ts";
import { isOneBitApart, soleBest } from "./bits.ts";
import type { BlockEdit } from "./block-edit.ts";

/** Bytes of a leaf, from its start. */
interface Span {
  readonly at: number;
  readonly end: number;
}

/** The ways in which an item may have come to be misplaced, the least likely first. */
const Explanation = { OVERWRITTEN_FIELD: 1, SHIFTED_DATA: 2, FLIPPED_BIT: 3 } as const;

export function correctSlots(edit: BlockEdit): void {
  const isSound = !edit.verdict.problems.some(({ id }) => id === "item-position");
  if (isSound || unswapSlots(edit)) return;
  const { count, bytes } = edit.block;
  let isShifted = false;
  let isSettled = true;
  // Undefined after an item that could not be placed.
  let boundary: number | undefined = bytes.length;
  for (let slot = 0; slot < count; slot++) {
    const stated = spanOf(edit.block, slot);
    const span: Span | undefined =
      stated.end === (boundary ?? stated.end) ? stated : placeOf(edit, slot, boundary!);
    if (span === stated || !span) {
      isSettled &&= span !== undefined && edit.itemIn(slot) !== undefined;
    } else if (span.end === boundary) {
      moveSlot(edit, slot, span);
    } else {
      // Shifted data is noted only if the leaf can be packed anew.
      isShifted = true;
    }
    boundary = span && edit.itemIn(slot) ? span.at : undefined;
  }
  if (isShifted && isSettled) closeGaps(edit);
}

function spanOf(leaf: TreeBlock, slot: number): Span {
  const at = leaf.itemAt(slot);
  return { at, end: at + leaf.itemSize(slot) };
}

/** Where the data is of an item that does not end at `boundary`, as it should. */
function placeOf(edit: BlockEdit, slot: number, boundary: number): Span | undefined {
  const leaf = edit.block;
  const stated = spanOf(leaf, slot);
  const size = stated.end - stated.at;
  const nextEnd = slot + 1 < leaf.count ? spanOf(leaf, slot + 1).end : undefined;
  const starts = new Set([boundary - size, stated.at, nextEnd ?? stated.at]);
  const spans = [...starts].map((at) => ({ at, end: boundary }));
  // Data that moved may have left a gap, but cannot lie on top of its neighbour's.
  if (stated.end < boundary || overlapsNone(leaf, slot)) spans.push(stated);

  const candidates = spans
    .filter(({ at, end }) => at >= leaf.slotAt(leaf.count) && at <= end)
    .filter(({ end }) => end <= leaf.bytes.length)
    .map((span) => {
      const data = leaf.bytes.subarray(span.at, span.end);
      return { span, flaws: edit.flawsOf({ key: leaf.key(slot), data }) };
    });
  const fewest = Math.min(...candidates.map(({ flaws }) => flaws));
  const soundest = candidates.filter(({ flaws }) => flaws === fewest && flaws < Infinity);

  return soleBest(soundest, ({ span }) => {
    const isFlip =
      span.at === stated.at
        ? isOneBitApart(size, span.end - span.at)
        : isOneBitApart(stated.at - HEADER_SIZE, span.at - HEADER_SIZE);
    const explanation =
      span === stated
        ? Explanation.SHIFTED_DATA
        : Explanation[isFlip ? "FLIPPED_BIT" : "OVERWRITTEN_FIELD"];
    const fitsBelow = nextEnd === undefined ? startsAfterZeros(leaf, span) : span.at === nextEnd;
    return explanation + (fitsBelow ? Explanation.FLIPPED_BIT : 0) + tightness(leaf, span);
  })?.span;
}

function overlapsNone(leaf: TreeBlock, slot: number): boolean {
  const { at, end } = spanOf(leaf, slot);
  for (let other = 0; other < leaf.count; other++) {
    const span = spanOf(leaf, other);
    if (other !== slot && span.at < end && at < span.end) return false;
  }
  return true;
}

/** The last item has no neighbour below it, but Linux clears the free space there. */
function startsAfterZeros(leaf: TreeBlock, { at }: Span): boolean {
  return isZeros(leaf.bytes.subarray(leaf.slotAt(leaf.count), at));
}

/** Breaks a tie against the span that takes in some of the cleared space. */
function tightness(leaf: TreeBlock, span: Span): number {
  return startsAfterZeros(leaf, span) ? span.at / leaf.bytes.length : 0;
}

function moveSlot(edit: BlockEdit, slot: number, span: Span): void {
  const at = edit.block.slotAt(slot);
  const { dataOffset, size } = leafSlot;
  const offset = span.at - HEADER_SIZE;
  const length = span.end - span.at;
  edit.correct(
    "slot-wrong",
    { name: "the item's offset", field: dataOffset, at, value: offset },
    slot,
  );
  edit.correct("slot-wrong", { name: "the item's size", field: size, at, value: length }, slot);
}

/** The items are where their slots say, only not side by side. */
function closeGaps(edit: BlockEdit): void {
  const before = edit.block;
  const items = Array.from({ length: before.count }, (_, slot): Item => edit.itemIn(slot)!);
  const size = items.reduce((sum, { data }) => sum + data.length, 0);
  if (before.slotAt(before.count) + size > before.bytes.length) return;
  edit.repack(items);
  const slot = items.findIndex((_, each) => before.itemAt(each) !== edit.block.itemAt(each));
  const [found, expected] = [before, edit.block].map((leaf) => leaf.itemAt(slot) - HEADER_SIZE);
  const field = "the offset of the item's data";
  edit.note("slot-wrong", { field, found: found!, expected: expected! }, slot);
}

/** Whole slots have changed places if, in the order of their data, they tile the leaf. */
function unswapSlots(edit: BlockEdit): boolean {
  const leaf = edit.block;
  const spans = Array.from({ length: leaf.count }, (_, slot) => ({ slot, ...spanOf(leaf, slot) }));
  spans.sort((a, b) => b.end - a.end || b.at - a.at);
  if (!spans.every(({ end }, index) => end === (spans[index - 1]?.at ?? leaf.bytes.length))) {
    return false;
  }
  const order = spans.map(({ slot }) => slot);
  // An empty item fits at any boundary, so its offset alone does not show that it has moved.
  const isMoved = ({ slot, at, end }: (typeof spans)[number], index: number): boolean =>
    slot !== index && at < end;
  if (spans.filter(isMoved).length < 2) return false;
  reorderSlots(edit, order);
  return true;
}

/** `order` lists the slots, or their first `byteLength` bytes, as they are to follow each other. */
export function reorderSlots(
  edit: BlockEdit,
  order: readonly number[],
  byteLength = edit.block.slotSize,
): void {
  const { block } = edit;
  const old = block.bytes.slice();
  edit.change((_view, bytes) => {
    order.forEach((from, to) => {
      const at = block.slotAt(from);
      bytes.set(old.subarray(at, at + byteLength), block.slotAt(to));
    });
  });
  noteOrder(edit, order);
}

export function noteOrder(edit: BlockEdit, order: readonly number[]): void {
  const slot = order.findIndex((from, to) => from !== to);
  const facts = {
    field: "the key's place",
    found: `slot ${order[slot]}`,
    expected: `slot ${slot}`,
  };
  if (slot >= 0) edit.note("slot-wrong", facts, slot);
}
