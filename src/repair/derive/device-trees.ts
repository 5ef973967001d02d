/** The items of the chunk tree and the device tree. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { devExtent, devReplace, devStats, ReplaceState } from "../../ondisk/device-items.ts";
import { key, KeyType, MAX_U64, ObjectId, TreeId } from "../../ondisk/key.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { hasBrokenReplacement, REPLACEMENT_KEY } from "../../volume/replacement.ts";
import { ABSENT, lookUp } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import type { DeviceLayout } from "../device-layout.ts";

export function chunkTreeItems(layout: DeviceLayout, sectorSize: number): Item[] {
  const devices = layout.devids.map((devid) => ({
    key: key(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM, devid),
    data: layout.deviceItem(devid),
  }));
  return [...devices, ...layout.chunks.map((chunk) => itemOfChunk(chunk, layout, sectorSize))];
}

export function itemOfChunk(chunk: Chunk, layout: DeviceLayout, sectorSize: number): Item {
  return chunk.toItem(sectorSize, (devid) => layout.deviceUuid(devid));
}

export function deviceTreeItems(
  volume: Volume,
  layout: DeviceLayout,
  chunkTreeUuid: Uint8Array,
): Item[] {
  const extents = layout.devids
    .flatMap((devid) => layout.extentsOn(devid))
    .map(({ devid, offset, chunk }) => ({
      key: key(devid, KeyType.DEV_EXTENT, offset),
      data: devExtent.encode({
        chunkTree: TreeId.CHUNK,
        chunkObjectid: ObjectId.FIRST_CHUNK_TREE,
        chunkOffset: chunk.start,
        length: chunk.stripeSize,
        chunkTreeUuid,
      }),
    }));
  return [...underivableItems(volume, layout), ...extents];
}

/** Error counters, and the record of the last device replacement. */
function underivableItems(volume: Volume, layout: DeviceLayout): Item[] {
  const tree = volume.tree(TreeId.DEV);
  const keys = [
    ...layout.devids.map((devid) => key(ObjectId.DEV_STATS, KeyType.PERSISTENT_ITEM, devid)),
    REPLACEMENT_KEY,
  ];
  return keys.flatMap((each) => {
    const item = tree ? lookUp(tree, each) : ABSENT;
    if (item.state !== "found" || item.value.size < devStats.byteLength) return [];
    const data = new Uint8Array(item.value.data());
    if (each === REPLACEMENT_KEY && hasBrokenReplacement(volume)) {
      devReplace.write(viewOf(data), 0, { sourceDevid: MAX_U64, state: ReplaceState.CANCELED });
    }
    return [{ key: each, data }];
  });
}
