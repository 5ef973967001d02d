/** Fills what is still missing of a lost block from other versions of its leaves. */
import { remembered } from "../../base/once.ts";
import { itemsOf, type Item } from "../../ondisk/block-builder.ts";
import { isSubvolumeId, rangeHolds, TreeId, type KeyRange } from "../../ondisk/key.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import type { FilledBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import type { Mosaic } from "./mosaic.ts";
import { checksumsThatHold } from "./old-checksums.ts";
import { addsUp, madeBy } from "./old-file-items.ts";

/** Takes from a leaf's items in an open range those that are worth having. */
type Sieve = (items: Item[], open: KeyRange) => Item[];

/**
 * The tree's own past comes first, newest first. Then come later versions, from a commit that never
 * finished or from a snapshot that shared the lost leaf and has changed its copy.
 */
export function fillGaps(evidence: Evidence, lost: BlockPointer, mosaic: Mosaic): void {
  const { tree, generation } = lost;
  const leaves = evidence.catalog().overlapping(tree, 0, mosaic.open());
  const isOwn = (leaf: FilledBlock): boolean =>
    leaf.owner === tree || evidence.history().mayHaveHeld(tree, leaf);
  const isKin = (leaf: FilledBlock): boolean =>
    leaf.owner === tree || evidence.history().areRelated(tree, leaf.owner);
  const older = leaves.filter((leaf) => leaf.generation <= generation && isOwn(leaf));
  const later = leaves.filter((leaf) => leaf.generation > generation && isKin(leaf));
  older.sort((a, b) => b.generation - a.generation || b.address - a.address);
  later.sort((a, b) => a.generation - b.generation);

  const sieve = sieveFor(evidence, lost, mosaic);
  for (const found of [...older, ...later]) {
    const ranges = mosaic.open(found.keys);
    const leaf = ranges.length > 0 ? evidence.read(found) : undefined;
    if (!leaf) continue;
    const items = isSubvolumeId(tree) ? madeBy(generation, itemsOf(leaf)) : itemsOf(leaf);
    const doubt = tree === TreeId.CSUM ? undefined : doubtOf(found, lost);
    for (const open of ranges) {
      const inRange = items.filter(({ key }) => rangeHolds(open, key));
      mosaic.placeItems(open, sieve(inRange, open), doubt);
    }
  }
}

function sieveFor({ plain }: Evidence, lost: BlockPointer, mosaic: Mosaic): Sieve {
  if (lost.tree === TreeId.CSUM) {
    const gaps = mosaic.open();
    return (items, open) =>
      checksumsThatHold(
        plain,
        items,
        gaps.find((gap) => rangeHolds(gap, open.first))!,
      );
  }
  // Between two current leaves there may be no gap at all. An inode that lacks nothing takes nothing.
  const current = isSubvolumeId(lost.tree) ? mosaic.asTree() : undefined;
  if (!current) return (items) => items;
  const complete = new Map<bigint, boolean>();
  return (items) =>
    items.filter(
      ({ key: { objectid } }) => !remembered(complete, objectid, () => addsUp(current, objectid)),
    );
}

function doubtOf({ generation }: FilledBlock, lost: BlockPointer): Doubt {
  return generation <= lost.generation
    ? {
        kind: "older-generation",
        reason: `it rests on an older version of a leaf, from generation ${generation}`,
      }
    : {
        kind: "guess",
        reason: `it rests on a later version of a lost leaf, of generation ${generation}`,
      };
}
