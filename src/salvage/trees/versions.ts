/** Proposes leaves for keys that no proven block covers, from every state of the tree that was found. */
import { addTo } from "../../base/collections.ts";
import {
  ALL_KEYS,
  isSubvolumeId,
  keyBefore,
  onlyKey,
  type Key,
  type KeyRange,
} from "../../ondisk/key.ts";
import { MAX_LEVELS } from "../../ondisk/tree-block.ts";
import { rangeOf, type BlockPointer } from "../../volume/block-pointer.ts";
import { mayOwn } from "../../volume/block-verifier.ts";
import { pointerTo, type FilledBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { leadsTo, type Judge } from "./judge.ts";

/** A leaf that held some keys of a tree at some time. */
export interface Version {
  readonly leaf: FilledBlock;
  /** Beyond the leaf's own, as far as a node shows that no other leaf lay there. */
  readonly keys: KeyRange;
  /** The last generation in which it is known to have held them. */
  readonly asOf: number;
  /** Set if it was written after that, and so speaks only for the inodes that had not changed. */
  readonly isLater?: boolean;
}

/**
 * The most recent first. An old root block, a node and a leaf by itself all take part, so that each
 * fills in for what the others have lost. Keys that are covered meanwhile are passed over.
 */
export function* versionsFor(
  judge: Judge,
  lost: BlockPointer,
  stillOpen: (keys: KeyRange) => KeyRange[],
): Generator<Version> {
  const { evidence } = judge;
  const { tree } = lost;
  const history = evidence.history();
  const range = rangeOf(lost);
  const open = stillOpen(range);
  const starts = new Map<number, FilledBlock[]>();
  const later = new Map<number, FilledBlock[]>();
  for (let level = MAX_LEVELS - 1; level >= 0; level--) {
    for (const block of evidence.catalog().overlapping(tree, level, open)) {
      const latest = Math.min(history.sharedUntil(tree, block.owner), lost.generation);
      if (block.generation <= lost.generation && history.mayHaveHeld(tree, block)) {
        addTo(
          starts,
          Math.max(block.generation, Math.min(history.lastNamed(block), latest)),
          block,
        );
      } else if (level === 0 && isSubvolumeId(tree)) {
        addTo(later, latest, block);
      }
    }
  }
  later.delete(0);

  const visited = new Set<string>();
  function* leavesBelow(
    block: FilledBlock,
    limit: Key | undefined,
  ): Generator<Omit<Version, "asOf">> {
    const keys = { first: block.keys.first, last: limit ?? block.keys.last };
    const name = `${block.address} ${block.generation}`;
    if (stillOpen(keys).length === 0 && (limit || block.level === 0)) return;
    if (block.level === 0) return yield { leaf: block, keys };
    const node = visited.has(name) ? undefined : evidence.read(block);
    visited.add(name);
    if (!node) return;
    const end = node.slotsUpTo(range.last);
    for (let slot = Math.max(node.slotsUpTo(range.first) - 1, 0); slot < end; slot++) {
      const child = evidence.catalog().find(node.child(slot), node.childGeneration(slot));
      if (!child?.keys || child.level !== block.level - 1) continue;
      // Within one generation, a block can be freed and its place go to another tree.
      if (!mayOwn(child.owner, tree)) continue;
      const last = slot + 1 < node.count ? keyBefore(node.key(slot + 1)) : limit;
      yield* leavesBelow(child as FilledBlock, last);
    }
  }

  for (const asOf of [...new Set([...starts.keys(), ...later.keys()])].sort((a, b) => b - a)) {
    const ranked = (starts.get(asOf) ?? []).flatMap((block) => {
      const isRoot = history.lastNamed(block) > 0;
      return [...leavesBelow(block, isRoot ? ALL_KEYS.last : undefined)].map((version) => ({
        ...version,
        // One generation may hold several versions. A root item leads to the last.
        rank: isRoot ? 2 : Number(!judge.isDead(version.leaf)),
      }));
    });
    ranked.sort(
      (a, b) =>
        b.leaf.generation - a.leaf.generation || b.rank - a.rank || b.leaf.address - a.leaf.address,
    );
    for (const { leaf, keys } of ranked) yield { leaf, keys, asOf };
    for (const leaf of (later.get(asOf) ?? []).sort((a, b) => a.generation - b.generation)) {
      yield { leaf, keys: leaf.keys, asOf, isLater: true };
    }
  }
}

/** Whether the latest node that covers a leaf names it. */
export function isPointedAt(evidence: Evidence, leaf: FilledBlock): boolean {
  const [latest] = evidence
    .catalog()
    .overlapping(leaf.owner, 1, [onlyKey(leaf.keys.first)])
    .filter(({ owner }) => owner === leaf.owner)
    .sort((a, b) => b.generation - a.generation || b.address - a.address);
  return !!latest && leadsTo(evidence.plain, pointerTo(latest), leaf.keys.first, leaf) === true;
}
