/** How the space is divided: by chunk, by type and profile, and in total. */
import { MIB } from "../base/numbers.ts";
import { BlockGroupFlag, CONTENT_MASK } from "../ondisk/device-items.ts";
import { blockGroupItem } from "../ondisk/extent-items.ts";
import { keysOf, KeyType, TreeId } from "../ondisk/key.ts";
import { CompatRo } from "../ondisk/superblock.ts";
import type { Chunk } from "../volume/chunk.ts";
import { spareDevices } from "../volume/redundancy.ts";
import { isAbsent, type DeviceFacts } from "./devices.ts";
import type { Inspection } from "./inspection.ts";

/** With less than this unallocated, the kernel is not counted on to make another chunk. */
const LEAST_USEFUL_UNALLOCATED = 16 * MIB;
const { DATA, METADATA, SYSTEM } = BlockGroupFlag;

const STRIPED_PROFILES = ["RAID0", "RAID10", "RAID5", "RAID6"];

export type ChunkType = "Data" | "Metadata" | "System" | "Data+Metadata" | "Unknown";

const TYPES: Partial<Record<number, ChunkType>> = {
  [DATA]: "Data",
  [SYSTEM]: "System",
  [METADATA]: "Metadata",
  [DATA | METADATA]: "Data+Metadata",
};

/** All chunks of one type and profile. */
export interface ProfileUsage {
  readonly type: ChunkType;
  readonly profile: string;
  size: number;
  used: number;
  /** How many more devices can fail without loss; -1 if some of it is already out of reach. */
  tolerates: number;
  /** What it takes up on each device. */
  readonly devices: { readonly devid: number; allocated: number }[];
}

/** Sizes count every copy, but for the two estimates of what could still be stored. */
export interface SpaceTotals {
  readonly size: number;
  readonly allocated: number;
  readonly unallocated: number;
  readonly missing: number;
  readonly slack: number;
  readonly used: number;
  readonly freeEstimated: number;
  readonly freeMinimum: number;
  readonly dataRatio: number;
  readonly metadataRatio: number;
}

export function typeOfChunk({ flags }: Chunk): ChunkType {
  return TYPES[flags & CONTENT_MASK] ?? "Unknown";
}

/** What a chunk's block group says that it holds; undefined if there is none. */
export function usedIn(inspection: Inspection, { start }: Chunk): number | undefined {
  const hasOwnTree = inspection.volume.superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE);
  const tree = hasOwnTree ? TreeId.BLOCK_GROUP : TreeId.EXTENT;
  const [item] = inspection.items(tree, keysOf(start, KeyType.BLOCK_GROUP_ITEM));
  if (!item) inspection.note(`chunk ${start} has no block group, so its use is not counted`);
  return item && blockGroupItem.used.get(item.view, item.at);
}

/** In the kernel's order: data, system, metadata. */
export function poolsOf(inspection: Inspection): ProfileUsage[] {
  const { volume } = inspection;
  const pools = new Map<number, ProfileUsage>();
  for (const chunk of volume.chunks.all) {
    const { flags, profile, stripeSize } = chunk;
    let pool = pools.get(flags);
    if (!pool) {
      const type = typeOfChunk(chunk);
      pool = { type, profile: profile.name, size: 0, used: 0, tolerates: Infinity, devices: [] };
      pools.set(flags, pool);
    }
    pool.size += chunk.length;
    pool.used += usedIn(inspection, chunk) ?? 0;
    const spare = spareDevices(chunk, (stripe) => isAbsent(volume, stripe, stripeSize));
    pool.tolerates = Math.max(Math.min(pool.tolerates, spare), -1);
    for (const { devid } of chunk.stripes) {
      const share = pool.devices.find((each) => each.devid === devid);
      if (share) share.allocated += stripeSize;
      else pool.devices.push({ devid, allocated: stripeSize });
    }
  }
  for (const { devices } of pools.values()) devices.sort((a, b) => a.devid - b.devid);
  const order = [...pools.keys()].sort((a, b) => (a & CONTENT_MASK) - (b & CONTENT_MASK) || a - b);
  return order.map((flags) => pools.get(flags)!);
}

/** What the chunks of one type, profile and width take up on a device. */
export interface Allocation {
  readonly type: ChunkType;
  readonly profile: string;
  /** Over how many devices each chunk is striped; undefined if the profile has no stripes. */
  readonly stripes: number | undefined;
  allocated: number;
}

/** Data, metadata, system; then by profile and width. */
export function allocationsOn({ volume }: Inspection, devid: number): Allocation[] {
  const rankOf = ({ flags }: Chunk): number =>
    flags & SYSTEM ? CONTENT_MASK : flags & CONTENT_MASK;
  const chunks = volume.chunks.all.toSorted(
    (a, b) => rankOf(a) - rankOf(b) || a.flags - b.flags || a.stripes.length - b.stripes.length,
  );
  const found = new Map<string, Allocation>();
  for (const chunk of chunks) {
    const [type, profile] = [typeOfChunk(chunk), chunk.profile.name];
    const stripes = STRIPED_PROFILES.includes(profile) ? chunk.stripes.length : undefined;
    const own = chunk.stripes.filter((stripe) => stripe.devid === devid).length;
    if (own === 0) continue;
    const name = [type, profile, stripes].join();
    if (!found.has(name)) found.set(name, { type, profile, stripes, allocated: 0 });
    found.get(name)!.allocated += own * chunk.stripeSize;
  }
  return [...found.values()];
}

export function totalsOf(
  devices: readonly DeviceFacts[],
  pools: readonly ProfileUsage[],
): SpaceTotals {
  const data = pools.filter(({ type }) => type.startsWith("Data"));
  const metadata = pools.filter(({ type }) => type.endsWith("Metadata"));
  const rawUsed = (pool: ProfileUsage): number => Math.floor(pool.used * ratioOf([pool]));
  const dataRatio = ratioOf(data);
  const worstRatio = Math.max(1, ...pools.map((pool) => ratioOf([pool])));
  const unallocated = sum(devices, (device) => device.unallocated);
  const usable = unallocated >= LEAST_USEFUL_UNALLOCATED ? unallocated : 0;
  const freeInChunks = (sum(data, rawSize) - sum(data, rawUsed)) / dataRatio;
  return {
    size: sum(devices, (device) => device.size),
    allocated: sum(pools, rawSize),
    unallocated,
    missing: sum(devices, (device) => (device.state === "missing" ? device.size : 0)),
    slack: sum(devices, (device) => device.slack),
    used: sum(pools, rawUsed),
    freeEstimated: Math.floor(freeInChunks + usable / dataRatio),
    freeMinimum: Math.floor(freeInChunks + usable / worstRatio),
    dataRatio,
    metadataRatio: ratioOf(metadata),
  };
}

function rawSize(pool: ProfileUsage): number {
  return sum(pool.devices, (share) => share.allocated);
}

/** Bytes on the devices for each byte stored. */
function ratioOf(pools: readonly ProfileUsage[]): number {
  return sum(pools, rawSize) / sum(pools, (pool) => pool.size) || 1;
}

function sum<Each>(list: readonly Each[], amountOf: (each: Each) => number): number {
  return list.reduce((total, each) => total + amountOf(each), 0);
}
