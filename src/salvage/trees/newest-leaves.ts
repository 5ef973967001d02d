import { bisect } from "../../base/numbers.ts";
import { compareKeys, onlyKey } from "../../ondisk/key.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { newestFirst, pointerTo, type FilledBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { KeyClaims } from "./key-claims.ts";

/**
 * The leaves that may be current, the likeliest first.
 *
 * The leaves of a tree never overlap, so a leaf that a newer one overlaps is dead, even if that one
 * is dead too. One generation may hold several versions, and the last is the one that a node names.
 */
export function* newestOf(
  evidence: Evidence,
  leaves: readonly FilledBlock[],
  lost: BlockPointer,
): Generator<FilledBlock> {
  const former = formerRootBlock(evidence, lost);
  const ranked = leaves
    .filter((leaf) => !former || !wasDropped(evidence, leaf, former))
    .map((leaf) => ({ leaf, named: Number(isPointedAt(evidence, leaf, lost)) }))
    .sort(
      (a, b) =>
        b.leaf.generation - a.leaf.generation ||
        b.named - a.named ||
        b.leaf.address - a.leaf.address,
    );
  const newer = new KeyClaims();
  let peers: FilledBlock[] = [];
  for (const { leaf } of ranked) {
    if (leaf.generation !== peers[0]?.generation) {
      for (const peer of peers) newer.openWithin(peer.keys).forEach((keys) => newer.add({ keys }));
      peers = [];
    }
    peers.push(leaf);
    if (!newer.overlaps(leaf.keys)) yield leaf;
  }
}

/** The newest earlier version of a lost root block. */
function formerRootBlock(evidence: Evidence, lost: BlockPointer): BlockPointer | undefined {
  const nodes = lost.from ? [] : evidence.catalog().ownedBy(lost.tree, lost.level);
  const [newest] = newestFirst(nodes, lost.generation - 1);
  return newest?.level === lost.level ? pointerTo(newest) : undefined;
}

/** Whether the tree had already done without a leaf. This finds those whose keys were all deleted. */
function wasDropped({ plain }: Evidence, leaf: FilledBlock, rootBlock: BlockPointer): boolean {
  if (leaf.generation >= rootBlock.generation) return false;
  let pointer = rootBlock;
  while (pointer.level > 0) {
    const read = plain.blocks.read(pointer);
    if (!read.ok || read.copies) return false;
    const { block } = read;
    const after = bisect(block.count, (slot) => compareKeys(block.key(slot), leaf.keys.first) > 0);
    if (after === 0) return true;
    pointer = childPointer(pointer, block, after - 1);
  }
  return pointer.address !== leaf.address || pointer.generation !== leaf.generation;
}

/**
 * Whether the latest node that covers a leaf names it. A node of the same level and generation as
 * one that is `lost` is an earlier version of that one, and names the earlier leaves.
 */
export function isPointedAt(evidence: Evidence, leaf: FilledBlock, lost?: BlockPointer): boolean {
  const [latest] = evidence
    .catalog()
    .overlapping(leaf.owner, 1, [onlyKey(leaf.keys.first)])
    .filter(({ owner }) => owner === leaf.owner)
    .filter(({ level, generation }) => level !== lost?.level || generation !== lost.generation)
    .sort((a, b) => b.generation - a.generation || b.address - a.address);
  const node = latest && evidence.read(latest);
  for (let slot = 0; node && slot < node.count; slot++) {
    if (node.child(slot) === leaf.address) return node.childGeneration(slot) === leaf.generation;
  }
  return false;
}
