/** The superblock's copy of the system chunks, from the chunk tree. */
import { viewOf } from "../../base/bytes.ts";
import { problem, type Problem } from "../../checker/catalogue.ts";
import type { FieldMismatch } from "../../checker/problem-kind.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { BlockGroupFlag, chunkItem, chunkItemSize } from "../../ondisk/device-items.ts";
import { diskKey, readKey } from "../../ondisk/key.ts";
import { Superblock, superblockLayout } from "../../ondisk/superblock.ts";
import type { Volume } from "../../volume/volume.ts";
import { chunkOf } from "./chunk-search.ts";
import type { DeviceExtents } from "./device-extents.ts";
import { itemMismatches } from "./mismatches.ts";

const { sysChunkArray, sysChunkArraySize } = superblockLayout;

/** The array's entries, whatever their keys and its size say. Each one's data runs on to its end. */
export function systemEntries({ bytes, view }: Superblock): Item[] {
  const end = sysChunkArray.start + sysChunkArray.byteLength;
  const entries = [];
  for (let at = sysChunkArray.start; at + diskKey.byteLength + chunkItemSize(1) <= end;) {
    const entry = { key: readKey(view, at), data: bytes.subarray(at + diskKey.byteLength, end) };
    if (entry.key.objectid === 0n && entry.key.type === 0) break;
    entries.push(entry);
    at += diskKey.byteLength + chunkItemSize(chunkItem.stripeCount.get(viewOf(entry.data), 0));
  }
  return entries;
}

/** The array is outvoted if the chunk tree and the device extents agree on the system chunks. */
export function withSystemChunks(
  volume: Volume,
  items: readonly Item[],
  extents: DeviceExtents,
): Volume {
  const { superblock } = volume;
  const system = items.filter((item) => (chunkOf(item)?.flags ?? 0) & BlockGroupFlag.SYSTEM);
  const entries = systemEntries(superblock);
  const listed = superblock.systemChunks().entries.map(({ key }) => key.offset);
  const isLostFromTree = (entry: Item): boolean =>
    listed.includes(entry.key.offset) &&
    extents.bearOut(entry) &&
    !system.some(({ key }) => key.offset === entry.key.offset);
  if (system.length === 0 || entries.some(isLostFromTree)) return volume;
  if (!system.every((item) => extents.bearOut(item))) return volume;

  // The kernel appends to the array, so its order need not be that of the tree.
  const placeOf = ({ key }: Item): number =>
    entries.findIndex((entry) => entry.key.offset === key.offset);
  if (system.every((item) => placeOf(item) >= 0)) system.sort((a, b) => placeOf(a) - placeOf(b));
  const array = Buffer.concat(system.flatMap(({ key, data }) => [diskKey.encode(key), data]));
  if (array.length > sysChunkArray.byteLength) return volume;

  const [first] = arrayMismatches(superblock, system, array.length);
  if (!first) return volume;
  const bytes = new Uint8Array(superblock.bytes);
  superblockLayout.write(viewOf(bytes), 0, {
    sysChunkArray: array,
    sysChunkArraySize: array.length,
  });
  volume.checksum.seal(bytes);
  const problems: Problem[] = [problem("mapping-wrong", first)];
  return volume.with({ superblock: new Superblock(bytes), problems });
}

/** Hints on the size of reads and writes differ harmlessly between the two copies. */
function arrayMismatches(
  superblock: Superblock,
  system: readonly Item[],
  size: number,
): FieldMismatch[] {
  const { bytes, view } = superblock;
  let at = sysChunkArray.start;
  const mismatches = system.flatMap((right) => {
    const key = readKey(view, at);
    at += diskKey.byteLength + right.data.length;
    const data = new Uint8Array(bytes.subarray(at - right.data.length, at));
    const { owner, ioAlign, ioWidth, subStripes, type } = chunkItem.read(viewOf(right.data), 0);
    const isMirrorSet = (type & BigInt(BlockGroupFlag.RAID10)) !== 0n;
    chunkItem.write(viewOf(data), 0, {
      owner,
      ioAlign,
      ioWidth,
      subStripes: isMirrorSet ? undefined : subStripes,
    });
    return itemMismatches({ key, data }, right);
  });
  const found = sysChunkArraySize.get(view, 0);
  if (found !== size) mismatches.unshift({ field: "the size", found, expected: size });
  return mismatches.map((each) => ({
    ...each,
    field: `in the superblock's system chunks, ${each.field}`,
  }));
}
