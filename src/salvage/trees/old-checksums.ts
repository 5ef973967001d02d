import { IntervalSet } from "../../base/interval-set.ts";
import { roundDown, roundUp } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { compareKeys, key, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import type { Volume } from "../../volume/volume.ts";
import { newestFirst } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import type { Mosaic } from "./mosaic.ts";
import { copyOf } from "./virtual-tree.ts";

export function checksumKey(address: Logical): Key {
  return key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, address);
}

/** The part of a checksum item that covers the data from `start` up to `end`. */
export function checksumsBetween(volume: Volume, item: Item, start: Logical, end: Logical): Item {
  const placeOf = (address: Logical): number =>
    ((address - Number(item.key.offset)) / volume.superblock.sectorSize) * volume.checksum.size;
  return { key: checksumKey(start), data: item.data.subarray(placeOf(start), placeOf(end)) };
}

/**
 * Fills the open keys of the checksum tree, sector by sector. A checksum vouches for an extent only if
 * it can have been written for it: in a leaf no older than the extent, and no newer than the commit.
 */
export function fillChecksums(evidence: Evidence, mosaic: Mosaic): void {
  const { plain, generation, catalog, allocations } = evidence;
  const { sectorSize, nodeSize } = plain.superblock;
  const bytesPerByte = sectorSize / plain.checksum.size;
  for (const keys of mosaic.open()) {
    const start = roundUp(addressAt(keys.first), sectorSize);
    const end = roundDown(addressAt(keys.last), sectorSize) + sectorSize;
    const reach = { ...keys, first: checksumKey(Math.max(start - nodeSize * bytesPerByte, 0)) };
    const covered = new IntervalSet();
    const items: Item[] = [];
    for (const leaf of newestFirst(catalog().overlapping(TreeId.CSUM, 0, [reach]), generation)) {
      for (const view of evidence.itemsIn(leaf)) {
        const { type, offset, size } = view;
        if (type !== KeyType.EXTENT_CSUM || offset % sectorSize !== 0) continue;
        const last = Math.min(offset + roundDown(size * bytesPerByte, sectorSize), end);
        for (const [from, to] of [...covered.gapsWithin(Math.max(offset, start), last)]) {
          covered.add(from, to);
          const reused = allocations().after(leaf.generation, from, to - from);
          for (const part of reused.gapsWithin(from, to)) {
            items.push(checksumsBetween(plain, copyOf(view), ...part));
          }
        }
      }
    }
    items.sort((a, b) => compareKeys(a.key, b.key));
    mosaic.placeItems(keys, items, undefined);
  }
}

/** Keys outside those of checksums stand for the lowest or the highest address. */
function addressAt(bound: Key): Logical {
  const [lowest, highest] = [0, 2 ** 52];
  if (compareKeys(bound, checksumKey(lowest)) < 0) return lowest;
  return compareKeys(bound, checksumKey(highest)) > 0 ? highest : Number(bound.offset);
}
