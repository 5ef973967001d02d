import { IntervalSet } from "../../base/interval-set.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { key, KeyType, ObjectId, rangeHolds, type Key, type KeyRange } from "../../ondisk/key.ts";
import type { Volume } from "../../volume/volume.ts";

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
 * Of old checksum items, the parts within a range that the data still matches. Where it does not,
 * the space has most likely been used again, and the old checksum would condemn a good file.
 */
export function checksumsThatHold(volume: Volume, items: readonly Item[], range: KeyRange): Item[] {
  const { space, checksum, superblock } = volume;
  const sector = new Uint8Array(superblock.sectorSize);
  return items.flatMap((item) => {
    const holding = new IntervalSet();
    let address = Number(item.key.offset);
    for (let at = 0; at < item.data.length; at += checksum.size, address += sector.length) {
      if (!rangeHolds(range, checksumKey(address))) break;
      const holds = space
        .routes(address)
        // A stale device, or an md member that missed a write, may still hold the old data.
        .filter(({ allowsStale, alternative }) => !allowsStale && !alternative)
        .some(
          (route) => !space.read(sector, address, route) && checksum.matches(sector, item.data, at),
        );
      if (holds) holding.add(address, address + sector.length);
    }
    return [...holding].map(([start, end]) => checksumsBetween(volume, item, start, end));
  });
}
