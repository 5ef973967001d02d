import { itemsOf } from "../../ondisk/block-builder.ts";
import { isSubvolumeId, keysOf, rangeHolds } from "../../ondisk/key.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { CopyFailure } from "../../volume/block-verifier.ts";
import { CheckedBlock, type Doubt } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";
import { headerMismatches, unsealedCopies } from "../copies/remains.ts";
import { KeyClaims } from "./key-claims.ts";
import type { Mosaic } from "./mosaic.ts";

const UNSEALED: Doubt = {
  kind: "guess",
  reason: "it rests on what is left of a leaf that fails its checksum",
};

/**
 * One bad sector ruins a leaf's checksum and leaves most of its items whole. They are newer than any
 * other version, so they come first; an inode with a broken item is left for other versions to fill.
 */
export function placeRemains(
  volume: Volume,
  lost: BlockPointer,
  copies: readonly CopyFailure[],
  mosaic: Mosaic,
): void {
  if (lost.level > 0 || !isSubvolumeId(lost.tree)) return;
  const [best] = unsealedCopies(copies)
    .filter((bytes) => headerMismatches(volume, bytes, lost) === 0)
    .map((bytes) => CheckedBlock.check(bytes, volume.superblock))
    .sort((a, b) => a.problems.length - b.problems.length);
  if (!best) return;
  const leaf = best.trimmedTo(mosaic.range);
  const items = itemsOf(leaf);
  const suspects = best.problems.flatMap(({ place }) =>
    place.key ? keysOf(place.key.objectid) : [],
  );
  const broken = new KeyClaims();
  for (const range of [...leaf.gaps, ...suspects]) {
    for (const keys of broken.openWithin(range)) broken.add({ keys });
  }
  for (const sound of broken.openWithin(mosaic.range)) {
    mosaic.placeItems(
      sound,
      items.filter(({ key }) => rangeHolds(sound, key)),
      UNSEALED,
    );
  }
}
