/** Makes a stand-in for a lost block out of the blocks that a scan found. */
import { isSubvolumeId, TreeId, type KeyRange } from "../../ondisk/key.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CopyFailure } from "../../volume/block-verifier.ts";
import type { CheckedBlock, Doubt } from "../../volume/checked-block.ts";
import { pointerTo, type FilledBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { fillGaps } from "./gap-filling.ts";
import { placeRemains } from "./leaf-remains.ts";
import { Membership } from "./membership.ts";
import { Mosaic } from "./mosaic.ts";
import { newestOf } from "./newest-leaves.ts";
import { selfVouchingExtentTree } from "./self-vouching.ts";

const NEWEST_FOUND: Doubt = {
  kind: "guess",
  reason: "its leaf is the newest that was found, but nothing shows that it was still in use",
};

/** The other trees only account for space, and an old account is worse than none. */
export function isWorthFilling(tree: number): boolean {
  return (
    isSubvolumeId(tree) || tree === TreeId.CSUM || tree === TreeId.ROOT || tree === TreeId.CHUNK
  );
}

/**
 * First come the blocks that are proven to have lain below the lost one, then the newest leaves
 * that may have. If leaves may still be missing, other versions fill the gaps.
 */
export function pieceTogether(
  evidence: Evidence,
  lost: BlockPointer,
  copies: readonly CopyFailure[] = [],
): CheckedBlock | undefined {
  const isExtentRootBlock = lost.tree === TreeId.EXTENT && !lost.from && lost.level > 0;
  const vouched = isExtentRootBlock ? selfVouchingExtentTree(evidence, lost) : undefined;
  if (vouched) return vouched;
  const mosaic = new Mosaic(evidence.volume, lost);
  if (lost.level > 0) {
    const membership = new Membership(evidence, lost);
    const possible = placeProven(evidence, lost, membership, mosaic);
    for (const leaf of newestOf(evidence, possible, lost)) {
      mosaic.placeBlock(leaf, leaf.keys, NEWEST_FOUND);
    }
    const hasStart = lost.from ? mosaic.startsRight() : true;
    const whole = hasStart && membership.knowsEveryLeaf() && mosaic.assemble();
    if (whole) return whole;
  }
  const gaps = mosaic.open();
  placeRemains(evidence.volume, lost, copies, mosaic);
  if (isWorthFilling(lost.tree)) fillGaps(evidence, lost, mosaic);
  return mosaic.assemble(gaps);
}

/** From the root block down, so that a surviving node brings all below it. Gives the undecided leaves. */
function placeProven(
  evidence: Evidence,
  lost: BlockPointer,
  membership: Membership,
  mosaic: Mosaic,
): FilledBlock[] {
  const possible = [];
  for (let level = lost.level - 1; level >= 0; level--) {
    const blocks = evidence.catalog().overlapping(lost.tree, level, mosaic.open());
    // After a lost write, a dead block lies in space that is in use. A live one with its keys is newer.
    for (const block of blocks.sort((a, b) => b.generation - a.generation)) {
      const standing = membership.standingOf(block);
      if (standing === "proven") mosaic.placeBlock(block, keysBelow(evidence, block));
      if (standing === "possible" && level === 0) possible.push(block);
      if (evidence.task.due) evidence.task.report();
    }
  }
  // A leaf that is lost too keeps its place, and is replaced by itself when it is read.
  for (const leaf of membership.unfoundLeaves()) if (leaf.keys) mosaic.placeBlock(leaf, leaf.keys);
  return possible;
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
