/** The addresses and keys in nodes, from the blocks that they stand for. */
import type { Logical } from "../../ondisk/addresses.ts";
import { compareKeys, TreeId } from "../../ondisk/key.ts";
import { nodeSlot, type TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { pointerFault } from "../../volume/block-verifier.ts";
import { ExtentTree } from "../../volume/extent-tree.ts";
import { backupRootPointers } from "../backup-roots.ts";
import { flipsOf } from "./bits.ts";
import { slotsOf, type BlockEdit } from "./block-edit.ts";
import type { CrossReferences } from "./cross-references.ts";
import { reorderSlots } from "./slots.ts";

/**
 * Where the block is that a pointer describes, if that is not where it points. A lost write looks much
 * the same, and a snapshot's block or another version of this one may well lie one bit away. So it
 * takes the word of the extent tree, unless no block can lie where the pointer says.
 */
export function trueAddress(
  pointer: BlockPointer,
  crossReferences: CrossReferences,
): Logical | undefined {
  const { space, superblock } = crossReferences.volume;
  const { address, tree, from } = pointer;
  const isListed = (candidate: Logical): boolean | undefined =>
    tree === TreeId.LOG ? undefined : crossReferences.isHeldBy(pointer, candidate);
  const [backup] = from ? [] : backupRootPointers(superblock, tree, superblock.generation);
  // If a block of this generation is there, the listing may be a sibling's.
  const holdsAnother = crossReferences.blockAt(address)?.generation === pointer.generation;
  const isRight = isListed(address);
  if ((isRight && !holdsAnother) || backup?.address === address) return undefined;

  const isImpossible = address % superblock.sectorSize !== 0 || space.routes(address).length === 0;
  const isMeant = (candidate: Logical): boolean => {
    if (candidate === address || space.routes(candidate).length === 0) return false;
    const block = crossReferences.blockAt(candidate);
    if (!block || pointerFault(block, pointer) || (!from && block.owner !== tree)) return false;
    return (
      isListed(candidate) ??
      (isImpossible ||
        backup?.address === candidate ||
        listsItsParent(block, pointer, crossReferences))
    );
  };
  const exact = from
    ? nodeSlot.child.read(from.node.view, from.node.slotAt(from.slot))
    : exactRootBlock(pointer, crossReferences);
  const near = flipsOf(exact, nodeSlot.child.byteLength).map(Number).filter(isMeant);
  // Below a node that is no longer live, every lost child would cost a search.
  const isWorthSearch =
    near.length === 0 && isRight === false && (!from || crossReferences.isLive(from.node));
  const found = isWorthSearch ? crossReferences.blocksLike(pointer).filter(isMeant) : near;
  return found.length === 1 ? found[0] : undefined;
}

/** The extent tree cannot speak for the way to itself. But an earlier version has an earlier parent. */
function listsItsParent(
  block: TreeBlock,
  { tree, from }: BlockPointer,
  { volume }: CrossReferences,
): boolean {
  if (tree !== TreeId.EXTENT || !from) return false;
  const own = volume.treeAt(rootBlockPointer(tree, block.address, block.level, block.generation));
  const record = new ExtentTree(own, volume.superblock.nodeSize).at(from.node.address);
  return record.state === "found" && record.value.generation === from.node.generation;
}

/** A pointer's address is a number, which past 2^53 has lost its low bits. */
function exactRootBlock({ tree, address }: BlockPointer, { volume }: CrossReferences): bigint {
  const roots = tree === TreeId.LOG ? volume.logRoots() : volume.roots();
  return (
    roots.find(({ pointer: rootBlock }) => rootBlock.address === address)?.fields.bytenr ??
    BigInt(address)
  );
}

/** Each key of a node is the first key of its child. Reads only the children of keys in doubt. */
export function correctNodeKeys(edit: BlockEdit, crossReferences: CrossReferences): void {
  const { pointer } = edit;
  const troubled = [...edit.verdict.unusable.keys()];
  if (pointerFault(edit.block, pointer)) troubled.push(0, edit.block.count - 1);
  for (const slot of slotsOf(edit.block)) {
    if (!troubled.some((each) => Math.abs(each - slot) <= 1)) continue;
    const first = crossReferences.firstKeyBehind(childPointer(pointer, edit.block, slot));
    if (first && compareKeys(first, edit.block.key(slot)) !== 0) {
      edit.correctKey("pointer-wrong", slot, first);
    }
  }
  if (edit.verdict.unusable.size > 0) sortChildren(edit, crossReferences);
}

/** Keys that are out of order although their children agree have moved with their pointers. */
function sortChildren(edit: BlockEdit, crossReferences: CrossReferences): void {
  const { block, pointer } = edit;
  const compare = (a: number, b: number): number => compareKeys(block.key(a), block.key(b));
  const order = slotsOf(block).sort(compare);
  const areDistinct = order.slice(1).every((slot, index) => compare(order[index]!, slot) < 0);
  const moved = order.filter((from, to) => from !== to);
  const areProven = moved.every((slot) =>
    crossReferences.firstKeyBehind(childPointer(pointer, block, slot)),
  );
  if (areDistinct && areProven) reorderSlots(edit, order);
}
