/** A young, nearly empty filesystem may be a mistake, made over the one that the user wants. */
import { formatUuid, isZeros, sameBytes, viewOf } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { KIB, MIB, roundUp } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../../devices/accident.ts";
import { bytesAt, SECTOR } from "../../devices/container/layer.ts";
import { looksLikeTreeBlock } from "../../devices/discovery/search.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import { blockHeader } from "../../ondisk/tree-block.ts";
import type { Member } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { holdsTreeBlocks } from "../scan/areas.ts";
import { Landmarks } from "./landmarks.ts";

/** A few days of commits. */
const YOUNG_GENERATIONS = 10_000;
const NEARLY_EMPTY_SHARE = 0.1;
/** A block of any size starts at each multiple of this. */
const ALIGNMENT = 64 * KIB;
const SAMPLES_PER_STRETCH = 64;
const MOST_NAMED = 3;

/** It takes a few hundred reads, so opening does not ask: a check and the commands do. */
export function earlierFilesystems(volume: Volume): Accident[] {
  const { generation, fields, isMetadump } = volume.superblock;
  const isNearlyEmpty = Number(fields.bytesUsed) < Number(fields.totalBytes) * NEARLY_EMPTY_SHARE;
  if (generation > YOUNG_GENERATIONS || !isNearlyEmpty || isMetadump) return [];
  const places = new Map<string, string>();
  for (const member of volume.members.values()) {
    // Without its first superblock, this is itself the earlier one.
    const [first] = member.copies;
    if (!first || first.fault || !sameBytes(first.superblock.fields.fsid, fields.fsid)) continue;
    const uuids = new Set(otherUuidsOn(volume, member));
    for (const own of uuids.size > 0 ? formerUuidsOf(volume, member) : []) uuids.delete(own);
    for (const uuid of uuids) places.set(uuid, member.device.name);
  }
  return [...places].slice(0, MOST_NAMED).map(([uuid, name]) => ({
    problem: problem("formatted-over", { name: displayName(name), uuid }),
    readings: [{ shows: "the earlier files", flags: { fsid: uuid } }],
  }));
}

/** `btrfstune -u` leaves the old UUID in free blocks. Those of the chunk tree still name this device. */
function* formerUuidsOf(volume: Volume, { device, devid, superblock }: Member): Generator<string> {
  const { nodeSize } = superblock;
  const uuid = Buffer.from(superblock.fields.devItem.uuid);
  for (const { chunk, start, end } of new Landmarks(volume, devid).stripes) {
    if (!(chunk.flags & BlockGroupFlag.SYSTEM)) continue;
    const bytes = bytesAt(device, start, Math.min(end - start, MIB)) ?? Buffer.alloc(0);
    for (let at = 0; at + nodeSize <= bytes.length; at += nodeSize) {
      const block = bytes.subarray(at, at + nodeSize);
      if (!looksLikeTreeBlock(viewOf(block), 0) || !block.includes(uuid)) continue;
      yield formatUuid(blockHeader.fsid.read(viewOf(block), 0));
    }
  }
}

/** Samples, most densely where any mkfs puts its first metadata. Files may be images, and are left out. */
function* otherUuidsOn(volume: Volume, { device, devid }: Member): Generator<string> {
  const { stripes } = new Landmarks(volume, devid);
  const files = new IntervalSet(
    stripes.filter(({ chunk }) => !holdsTreeBlocks(chunk)).map(({ start, end }) => [start, end]),
  );
  const offsets = new Set<number>();
  const sample = (start: number, length: number): void => {
    const stride = roundUp(length / SAMPLES_PER_STRETCH, ALIGNMENT);
    for (let offset = start; offset < start + length; offset += stride) offsets.add(offset);
  };
  for (const { start } of stripes.filter(({ chunk }) => holdsTreeBlocks(chunk)).slice(0, 4)) {
    sample(roundUp(start, ALIGNMENT), 4 * MIB);
  }
  for (let length = 64 * MIB; length < 4 * device.size; length *= 4) {
    sample(0, Math.min(length, device.size));
  }
  for (const offset of Float64Array.from(offsets).sort()) {
    if (files.overlaps(offset, offset + SECTOR)) continue;
    const read = (): Buffer | undefined => bytesAt(device, offset, SECTOR);
    const header = device.policy ? device.policy.easily(read) : read();
    if (!header || header === "put-off" || !looksLikeTreeBlock(viewOf(header), 0)) continue;
    const fsid = blockHeader.fsid.read(viewOf(header), 0);
    const isOwn = volume.blocks.fsids.some((own) => sameBytes(own, fsid));
    if (!isOwn && !isZeros(fsid)) yield formatUuid(fsid);
  }
}
