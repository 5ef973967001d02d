/** The items of the chunk tree and the device tree. */
import type { Item } from "../../ondisk/block-builder.ts";
import { devExtent, devStats } from "../../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import type { Chunk } from "../../volume/chunk.ts";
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
    key(ObjectId.DEV_STATS, KeyType.DEV_REPLACE, 0),
  ];
  return keys.flatMap((each) => {
    const item = tree ? lookUp(tree, each) : ABSENT;
    const isWhole = item.state === "found" && item.value.size >= devStats.byteLength;
    return isWhole ? [{ key: each, data: item.value.data() }] : [];
  });
}
