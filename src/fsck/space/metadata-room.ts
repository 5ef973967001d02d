/**
 * Finds metadata space so full that Linux can change nothing, and that it cannot enlarge.
 * Needs: the allocation. Leaves: an accident, at most.
 */
import { MIB } from "../../base/numbers.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../../devices/accident.ts";
import {
  BlockGroupFlag,
  CONTENT_MASK,
  REPLACEMENT_DEVID,
  RESERVED_START,
} from "../../ondisk/device-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import { SuperFlag } from "../../ondisk/superblock.ts";
import { bytesUsedBy } from "../../salvage/chunks/chunk-tree.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { isOfFilesystem, presentDevices } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import type { Allocation } from "./allocation.ts";

/** Linux reserves as much as these trees take, within two bounds. */
const RESERVED_FOR: readonly number[] = [
  TreeId.ROOT,
  TreeId.EXTENT,
  TreeId.CSUM,
  TreeId.FREE_SPACE,
  TreeId.BLOCK_GROUP,
];
const LARGEST_RESERVE = 512 * MIB;
/** What it sets aside to delete one file, at the worst: 22 items, each of 16 tree blocks. */
const BLOCKS_TO_DELETE = 22 * 16;

export function fullMetadata(volume: Volume, { used, unknown }: Allocation): Accident[] {
  const { superblock, chunks, members } = volume;
  const isKnown =
    !used.isEmpty && unknown.isEmpty && presentDevices(volume) >= superblock.fields.deviceCount;
  if (!isKnown || superblock.hasFlag(SuperFlag.SEEDING)) return [];

  const writable = chunks.all.filter(({ stripes }) =>
    stripes.every(
      ({ devid }) => members.has(devid) && isOfFilesystem(members.get(devid)!, superblock),
    ),
  );
  const holding = (content: number): Chunk[] =>
    writable.filter(({ flags }) => (flags & CONTENT_MASK) === content);
  const metadata = holding(BlockGroupFlag.METADATA);
  // Linux removes an empty chunk by itself, and mixed chunks are full only when df says so too.
  const hasEmptyChunk = holding(BlockGroupFlag.DATA).some(
    ({ start, end }) => !used.overlaps(start, end),
  );
  if (metadata.length === 0 || hasEmptyChunk) return [];

  const free = metadata.reduce(
    (sum, { start, end }) => sum + end - start - used.covered(start, end),
    0,
  );
  const toDelete = BLOCKS_TO_DELETE * superblock.nodeSize;
  const inTrees = volume
    .roots()
    .filter(({ id }) => RESERVED_FOR.includes(id))
    .reduce((sum, { fields }) => sum + Number(fields.bytesUsed), 0);
  const reserve = Math.min(Math.max(inTrees, toDelete), LARGEST_RESERVE);
  if (free + roomForAnother(volume, metadata.at(-1)!) >= reserve + toDelete) return [];
  return [{ problem: problem("metadata-full", { free, reserve }) }];
}

/** About how much a new chunk like this one could hold. A mirror needs room on several devices. */
function roomForAnother({ chunks, members, superblock }: Volume, { profile }: Chunk): number {
  const taken = bytesUsedBy(chunks.all);
  const rooms = [...members.values()]
    .filter((member) => member.devid !== REPLACEMENT_DEVID && isOfFilesystem(member, superblock))
    .map(({ devid, superblock: { fields } }) => {
      return Number(fields.devItem.totalBytes) - RESERVED_START - (taken.get(devid) ?? 0);
    })
    .sort((a, b) => b - a);
  const room =
    profile.flag === BlockGroupFlag.DUP
      ? rooms[0]! / 2
      : rooms[profile.copies + profile.parity - 1];
  return Math.max(room ?? 0, 0);
}
