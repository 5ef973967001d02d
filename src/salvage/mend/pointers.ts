/** The addresses and keys in nodes, from the blocks that they stand for. */
import type { Logical } from "../../ondisk/addresses.ts";
import { childrenOf } from "../../ondisk/block-builder.ts";
import { compareKeys, KeyType, TreeId, type Key } from "../../ondisk/key.ts";
import { nodeSlot } from "../../ondisk/tree-block.ts";
import { childPointer, rangeOf, type BlockPointer } from "../../volume/block-pointer.ts";
import { pointerFault } from "../../volume/block-verifier.ts";
import { flipsOf } from "./bits.ts";
import { standingUnder } from "./keys.ts";
import { areOneBitApart } from "./mismatches.ts";
import { sheetOfNode } from "./referrer.ts";
import { reorderSlots } from "./slots.ts";
import { Standing, type Testimony } from "./testimony.ts";
import type { Witnesses } from "./witnesses.ts";
import { slotsOf, type Worksheet } from "./worksheet.ts";
import type { Workshop } from "./workshop.ts";

/** The extent tree cannot speak for the blocks on the way to itself, or for the log. */
const UNLISTED_TREES: readonly number[] = [TreeId.CHUNK, TreeId.ROOT, TreeId.EXTENT, TreeId.LOG];

/**
 * Where the block is that a pointer describes, if that is not where it points. One transaction can
 * leave several versions of a block behind, so only the extent tree can tell that it is the live one.
 */
export function trueAddress(
  pointer: BlockPointer,
  holdsAnother: boolean,
  witnesses: Witnesses,
): Logical | undefined {
  const { space, superblock } = witnesses.volume;
  const { address, generation, from } = pointer;
  const isLive = witnesses.isLive(pointer);
  if (isLive && !holdsAnother) return undefined;
  const isImpossible = address % superblock.sectorSize !== 0 || space.routes(address).length === 0;
  const needsNoListing = isImpossible || UNLISTED_TREES.includes(pointer.tree);
  const isMeant = (candidate: Logical): boolean => {
    if (candidate === address || space.routes(candidate).length === 0) return false;
    const isListed = witnesses.isLive({ address: candidate, generation });
    if (!(isListed ?? needsNoListing) && pointer.tree !== TreeId.LOG) return false;
    const block = witnesses.blockAt(candidate);
    return !!block && !pointerFault(block, pointer) && (!!from || block.owner === pointer.tree);
  };

  const exact = from
    ? nodeSlot.child.read(from.node.view, from.node.slotAt(from.slot))
    : exactTop(pointer, witnesses);
  const near = flipsOf(exact, nodeSlot.child.byteLength).map(Number).filter(isMeant);
  // Below a node that is no longer live, every lost child would cost a search.
  const isWorthSearch =
    near.length === 0 && isLive === false && (!from || witnesses.isLive(from.node));
  const found = isWorthSearch ? witnesses.blocksLike(pointer).filter(isMeant) : near;
  return found.length === 1 ? found[0] : undefined;
}

/** A pointer's address is a number, which past 2^53 has lost its low bits. */
function exactTop({ tree, address }: BlockPointer, { volume }: Witnesses): bigint {
  const roots = tree === TreeId.LOG ? volume.logRoots() : volume.roots();
  return roots.find(({ top }) => top.address === address)?.fields.bytenr ?? BigInt(address);
}

/** Each key of a node is the first key of its child. Reads only the children of keys in doubt. */
export function mendNodeKeys(sheet: Worksheet, witnesses: Witnesses): void {
  const { pointer } = sheet;
  const troubled = [...sheet.verdict.unusable.keys()];
  if (pointerFault(sheet.block, pointer)) troubled.push(0, sheet.block.count - 1);
  for (const slot of slotsOf(sheet.block)) {
    if (!troubled.some((each) => Math.abs(each - slot) <= 1)) continue;
    const first = firstKeyBehind(childPointer(pointer, sheet.block, slot), witnesses);
    if (first && compareKeys(first, sheet.block.key(slot)) !== 0) {
      sheet.correctKey("pointer-wrong", slot, first);
    }
  }
  if (sheet.verdict.unusable.size === 0) return;

  // Keys that are out of order although their children agree have moved with their pointers.
  const children = childrenOf(sheet.block);
  const order = slotsOf(sheet.block).sort((a, b) =>
    compareKeys(children[a]!.key, children[b]!.key),
  );
  const isProven = order.every((from, to) => {
    if (to > 0 && compareKeys(children[order[to - 1]!]!.key, children[from]!.key) === 0)
      return false;
    return from === to || firstKeyBehind(childPointer(pointer, sheet.block, from), witnesses);
  });
  if (isProven) reorderSlots(sheet, order);
}

/** A block opens with another key than its parent has for it. Amends whichever is wrong. */
export function settleFirstKey(sheet: Worksheet, testimony: Testimony, workshop: Workshop): void {
  const { block, pointer } = sheet;
  const { witnesses } = workshop;
  if (!pointer.from || block.count === 0) return;
  const [own, promised] = [block.key(0), rangeOf(pointer).first];
  if (compareKeys(own, promised) === 0) return;

  const previous = keyBeforeBlock(pointer, witnesses);
  const standingOf = (key: Key): Standing => {
    if (previous && compareKeys(key, previous) <= 0) return Standing.CONTRADICTED;
    if (block.isLeaf) return standingUnder(sheet, testimony, 0, key);
    const first = firstKeyBehind(childPointer(pointer, block, 0), witnesses);
    if (!first) return Standing.UNKNOWN;
    return compareKeys(first, key) === 0 ? Standing.CONFIRMED : Standing.CONTRADICTED;
  };
  const [ownStanding, promisedStanding] = [standingOf(own), standingOf(promised)];
  // A node's own first key has been held against its parent's already.
  const isPromiseProven =
    pointer.from.slot === 0 && !witnesses.isTop(pointer.tree, pointer.from.node);
  const isFlip = areOneBitApart(own, promised);
  const margin = promisedStanding - ownStanding + (isPromiseProven ? 0.5 : 0);
  if (
    margin > 0 &&
    promisedStanding >=
      (isFlip || ownStanding === Standing.CONTRADICTED ? Standing.UNKNOWN : Standing.CONFIRMED)
  ) {
    return sheet.correctKey("key-wrong", 0, promised);
  }
  if (isPromiseProven || ownStanding === Standing.CONTRADICTED) return;

  // A key that fits between the blocks may be that of a lost item, and then the gap must stay.
  const fitsBetween =
    compareKeys(promised, own) < 0 && !(previous && compareKeys(promised, previous) <= 0);
  const isLostExtent =
    promised.type === KeyType.EXTENT_DATA && block.isLeaf && testimony.bytesMissed(promised) > 0;
  if (fitsBetween && (!isFlip || isLostExtent)) return;
  if (margin === 0) sheet.guess("a block and its parent disagree on its first key", 0);
  const parent = sheetOfNode(pointer.tree, pointer.from, workshop);
  parent?.correctKey("pointer-wrong", pointer.from.slot, own);
  if (!parent || parent.verdict.unusable.size > 0) return;
  workshop.commit(parent);
  // The doubt can only be kept in an amendment of the block itself.
  if (margin === 0) sheet.mends.push(...parent.newMends);
}

/** The pointer to the block whose first key is this block's limit. */
export function pointerAfter(pointer: BlockPointer): BlockPointer | undefined {
  const { limit } = pointer;
  return limit && childPointer({ ...pointer, limit: undefined }, limit.node, limit.slot);
}

function firstKeyBehind(pointer: BlockPointer, witnesses: Witnesses): Key | undefined {
  const child = witnesses.blockBehind(pointer);
  return child && child.count > 0 ? child.key(0) : undefined;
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
