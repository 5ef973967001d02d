/** A cache without its superblock can be read all the same, since its layout follows from its sizes. */
import { KIB, MIB } from "../../base/numbers.ts";
import { structureAt } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { CacheSet, MAX_TABLE_SIZE } from "./cache-set.ts";
import { journalEntry, journalMagicOf } from "./journal.ts";
import { MAX_JOURNAL_BUCKETS, type Backing, type Cache } from "./superblock.ts";

const BUCKET_SIZES = Array.from({ length: 12 }, (_, shift) => (16 * MIB) / 2 ** shift);
const BLOCK_SIZES = [512, 4 * KIB, 2 * KIB, KIB];
/** No bucket is used that has any of the bytes before this. */
const RESERVED_SIZE = 12 * KIB;
const BUCKETS_PER_JOURNAL_BUCKET = 128;

/** Undefined unless `device` has a journal of the backing device's set, which leads to its UUID. */
export function cacheOf(backing: Backing, device: Device): Cache | undefined {
  const damaged: Cache[] = [];
  for (const bucketSize of BUCKET_SIZES) {
    const layout = layoutOf(backing, device, bucketSize);
    for (const blockSize of layout ? BLOCK_SIZES : []) {
      const cache = { ...layout!, blockSize };
      const set = new CacheSet({ ...cache, damage: undefined });
      const inode = set.inodeOf(backing);
      if (inode === undefined || set.tableSize !== Math.min(bucketSize, MAX_TABLE_SIZE)) break;
      if (!set.dirtyExtents(inode).damage) return cache;
      damaged.push(cache);
      if (set.damage) break;
    }
  }
  return damaged[0];
}

function layoutOf(backing: Backing, device: Device, bucketSize: number): Cache | undefined {
  const { setUuid, setMagic } = backing;
  const bucketCount = Math.floor(device.size / bucketSize);
  const share = Math.floor(bucketCount / BUCKETS_PER_JOURNAL_BUCKET);
  const journalBuckets = Array.from(
    { length: Math.min(Math.max(share, 2), MAX_JOURNAL_BUCKETS) },
    (_, index) => Math.ceil(RESERVED_SIZE / bucketSize) + index,
  );
  const sequences = journalBuckets.map((bucket) => {
    const entry = structureAt(device, bucket * bucketSize, journalEntry);
    return entry?.magic === journalMagicOf(setMagic) ? entry.sequence : undefined;
  });
  if (sequences.every((sequence) => sequence === undefined)) return undefined;
  // The journal begins in its second bucket. What erased the superblock may have reached further.
  const isWhole = sequences[0] !== undefined || (sequences[1] === 1 && !sequences.at(-1));
  return {
    role: "cache",
    layer: backing.layer.on(device),
    isSound: false,
    setUuid,
    setMagic,
    blockSize: BLOCK_SIZES[0]!,
    bucketSize,
    bucketCount,
    journalBuckets,
    cacheCount: 1,
    damage: isWhole ? undefined : "the start of its journal is overwritten",
  };
}
