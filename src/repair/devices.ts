/** The devices of a filesystem, those that were not given among them. */
import { keysOf, KeyType, ObjectId } from "../ondisk/key.ts";
import type { Chunk } from "../volume/chunk.ts";
import { isOfFilesystem, isStale, presentDevices, type Member } from "../volume/members.ts";
import { isReadableFrom } from "../volume/redundancy.ts";
import { readRange } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

/** A lone item or a lone count may be the damage itself, so it takes both, or a chunk's word. */
export function missingDevids(volume: Volume): number[] {
  const { chunks, chunkTree, members, superblock } = volume;
  const listed = readRange(chunkTree, keysOf(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM)).readable;
  const striped = chunks.all.flatMap((chunk) => chunk.stripes.map((stripe) => stripe.devid));
  const isShort = superblock.fields.deviceCount > presentDevices(volume);
  const named = [...striped, ...(isShort ? listed.map((item) => item.offset) : [])];
  return [...new Set(named)].filter((devid) => !members.has(devid));
}

/** The chunks of which a part lies on missing devices alone. */
export function unreadableChunks({ chunks, members }: Volume): Chunk[] {
  return chunks.all.filter((chunk) => !isReadableFrom(chunk, members));
}

/** Linux counts the missing stripes of each chunk, so on RAID10 it bears only one. */
export function mountsForWriting({ chunks, members }: Volume): boolean {
  return chunks.all.every(({ stripes, profile: { parity, copies } }) => {
    const missing = stripes.filter(({ devid }) => !members.has(devid));
    return missing.length <= parity + copies - 1;
  });
}

export function staleMembers({ members, superblock }: Volume): Member[] {
  return [...members.values()].filter((member) => isStale(member, superblock));
}

export function hasStaleStripe({ stripes }: Chunk, { members, superblock }: Volume): boolean {
  return stripes.some(
    ({ devid }) => members.has(devid) && isStale(members.get(devid)!, superblock),
  );
}

/** Neither a seed nor a missing device is written to. */
export function isWritable({ members, superblock }: Volume, devid: number): boolean {
  return members.has(devid) && isOfFilesystem(members.get(devid)!, superblock);
}
