/** Gives a volume whose chunks were recovered a chunk tree, and devices, to match. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { devItem } from "../../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import type { ValueOf } from "../../ondisk/layout.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";
import { VirtualTreeBuilder } from "../trees/virtual-tree.ts";

export type DeviceItem = ValueOf<typeof devItem>;

/** By devid, how much of each device the chunks take. */
export function bytesUsedBy(chunks: readonly Chunk[]): Map<number, number> {
  const used = new Map<number, number>();
  for (const { stripes, stripeSize } of chunks) {
    for (const { devid } of stripes) used.set(devid, (used.get(devid) ?? 0) + stripeSize);
  }
  return used;
}

/** The item of a device of which there is no record. Its UUID need only differ from the others'. */
export function madeUpDeviceItem(superblock: Superblock, devid: number, size: number): DeviceItem {
  const { metadataUuid: fsid, sectorSize } = superblock;
  const uuid = fsid.map((byte, at) => (at < 4 ? byte ^ (devid >>> (8 * at)) : byte));
  const totalBytes = size - (size % sectorSize);
  const fields = {
    devid,
    totalBytes,
    ioAlign: sectorSize,
    ioWidth: sectorSize,
    sectorSize,
    uuid,
    fsid,
  };
  return devItem.read(viewOf(devItem.encode(fields)), 0);
}

/** `stated` has what is known of devices that are missing. */
export function withVirtualChunkTree(
  volume: Volume,
  stated: ReadonlyMap<number, DeviceItem>,
): Volume {
  const { superblock, members, chunks } = volume;
  const used = bytesUsedBy(chunks.all);
  const itemOf = (devid: number): DeviceItem =>
    members.get(devid)?.superblock.fields.devItem ??
    stated.get(devid) ??
    madeUpDeviceItem(superblock, devid, 0);
  const devices = [...new Set([...members.keys(), ...used.keys()])].map((devid): Item => ({
    key: key(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM, devid),
    data: devItem.encode({ ...itemOf(devid), bytesUsed: used.get(devid) ?? 0 }),
  }));
  const mappings = chunks.all.map((chunk) =>
    chunk.toItem(superblock.sectorSize, (devid) => itemOf(devid).uuid),
  );
  const builder = new VirtualTreeBuilder(volume, TreeId.CHUNK, superblock.generation);
  const chunk = builder.pointerTo(builder.treeOf([...devices, ...mappings]));
  return volume.with({ rootPointers: { ...volume.rootPointers, chunk } });
}
