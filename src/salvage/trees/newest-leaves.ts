import { onlyKey } from "../../ondisk/key.ts";
import type { FilledBlock } from "./catalog.ts";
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
): Generator<FilledBlock> {
  const ranked = leaves
    .map((leaf) => ({ leaf, named: Number(isPointedAt(evidence, leaf)) }))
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

/** Whether a node of any age names a leaf. */
export function isPointedAt(evidence: Evidence, leaf: FilledBlock): boolean {
  const nodes = evidence.catalog().overlapping(leaf.owner, 1, [onlyKey(leaf.keys.first)]);
  return nodes.some((found) => {
    const node = found.generation >= leaf.generation ? evidence.read(found) : undefined;
    for (let slot = 0; node && slot < node.count; slot++) {
      if (node.child(slot) === leaf.address) return node.childGeneration(slot) === leaf.generation;
    }
    return false;
  });
}
