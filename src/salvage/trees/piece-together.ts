/** Makes a stand-in for a lost block out of the blocks that a scan found. */
import { TreeId, type KeyRange } from "../../ondisk/key.ts";
import { MAX_LEVELS } from "../../ondisk/tree-block.ts";
import { childPointer, rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CopyFailure } from "../../volume/block-verifier.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import { pointerTo, type FilledBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { fillGaps } from "./gap-filling.ts";
import type { Judge } from "./judge.ts";
import { placeRemains } from "./leaf-remains.ts";
import { Membership } from "./membership.ts";
import { Mosaic } from "./mosaic.ts";
import { fillChecksums } from "./old-checksums.ts";
import { placeSharedInodes } from "./shared-inodes.ts";

/** No block lies here, so it serves for a root block whose address is not known. */
const NOWHERE = -1;

/**
 * First come the blocks that are proven to have lain below the lost one. If leaves may still be
 * missing, other versions fill the gaps.
 */
export function pieceTogether(
  judge: Judge,
  lost: BlockPointer,
  copies: readonly CopyFailure[] = [],
): CheckedBlock | undefined {
  const { evidence } = judge;
  const mosaic = new Mosaic(evidence.volume, lost);
  const whole = lost.level > 0 && placeProven(judge, lost, mosaic) && mosaic.assemble();
  if (whole) return whole;

  placeSharedInodes(judge, lost, mosaic);
  const unproven = mosaic.open();
  if (lost.tree === TreeId.CSUM) {
    fillChecksums(evidence, mosaic);
    return mosaic.assemble(unproven);
  }
  placeRemains(evidence.volume, lost, copies, mosaic);
  const gaps = fillGaps(judge, lost, mosaic);
  return mosaic.assemble(lost.level === 0 ? unproven : gaps);
}

/** For a tree of which not even the root block's place is known. */
export function pieceTree(judge: Judge, tree: number): BlockPointer | undefined {
  const lost = rootBlockPointer(tree, NOWHERE, MAX_LEVELS - 1, judge.evidence.generation);
  const root = pieceTogether(judge, lost);
  return root && rootBlockPointer(tree, root.address, root.level, root.generation);
}

/** From the top down, so that a surviving node brings all below it. True if that is all there was. */
function placeProven(judge: Judge, lost: BlockPointer, mosaic: Mosaic): boolean {
  const { evidence } = judge;
  const membership = new Membership(judge, lost);
  for (let level = lost.level - 1; level >= 0; level--) {
    for (const block of evidence.catalog().overlapping(lost.tree, level, mosaic.open())) {
      if (membership.includes(block)) mosaic.placeBlock(block, keysBelow(evidence, block));
      if (evidence.task.due) evidence.task.report();
    }
  }
  // A leaf that is lost too keeps its place, and gets a stand-in of its own when it is read.
  for (const leaf of membership.unfound()) {
    if (leaf.level === 0 && leaf.keys) mosaic.placeBlock(leaf, leaf.keys);
  }
  return (!lost.from || mosaic.startsRight()) && membership.knowsEveryLeaf();
}

/** A node's last slot says only where its last child starts. */
function keysBelow({ plain }: Evidence, found: FilledBlock): KeyRange {
  let { last } = found.keys;
  for (let pointer = pointerTo(found); found.level > 0;) {
    const read = plain.blocks.read(pointer);
    if (!read.ok || read.block.count === 0) break;
    const { block } = read;
    last = block.key(block.count - 1);
    if (block.isLeaf) break;
    pointer = childPointer(pointer, block, block.count - 1);
  }
  return { first: found.keys.first, last };
}
