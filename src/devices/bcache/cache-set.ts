/** What a cache holds that its backing devices do not: the dirty extents of its btree and journal. */
import { formatUuid, viewOf } from "../../base/bytes.ts";
import { isPowerOfTwo, MIB, roundUp } from "../../base/numbers.ts";
import { bytes, layout, u16, u32, u64, u8, uuid } from "../../ondisk/layout.ts";
import { le64, text } from "../container/fields.ts";
import { bytesAt, SECTOR } from "../container/layer.ts";
import { isSealed } from "./crc64.ts";
import { readJournal, type Journal } from "./journal.ts";
import {
  compareKeys,
  flattened,
  keysIn,
  seedOf,
  type Extent,
  type Key,
  type Pointer,
} from "./keys.ts";
import type { Backing, Cache } from "./superblock.ts";

const KEY_SET_MAGIC = 0x90135c78b99e07f5n;
const KEY_SET_VERSION = 1;
const KEY_WORD_SIZE = 8;
/** No more of a larger bucket is used for UUIDs or generations. */
export const MAX_TABLE_SIZE = 4 * MIB;
const MAX_BUCKETS = 2 ** 28;
const MAX_LEVEL = 8;
const HAS_NO_BACKING_DEVICE = 1;
const UNKNOWN = -1;

/** A node of the btree is a log of these, each with its keys after it. */
const keySet = layout({ checksum: u64, magic: u64, nodeId: u64, version: u32, keyWords: u32 });
const generationsHeader = layout({
  checksum: u64,
  magic: u64,
  sequence: u64,
  version: u32,
  padding: u32,
  nextBucket: le64,
});
const bucketEntry = layout({ priority: u16, generation: u8 });
/** Its place in the table is the inode of its keys. */
const uuidEntry = layout({
  uuid,
  label: text(32),
  times: bytes(12),
  flags: u32,
  sectors: le64,
  padding: bytes(56),
});

export interface CachedDevice {
  readonly inode: number;
  readonly uuid: string;
  /** Set for a volume that lies in the cache alone. */
  readonly ownSize: number | undefined;
}

export interface DirtyExtents {
  /** Sorted. Offsets are those of the backing device, its superblock included. */
  readonly extents: readonly Extent[];
  /** Why they may not be all, as a clause. */
  readonly damage: string | undefined;
}

export class CacheSet {
  readonly devices: readonly CachedDevice[] = [];
  private readonly journal: Journal | undefined;
  private readonly generations: Int16Array = new Int16Array();
  /** What is wrong with it, short of its btree, as a clause. */
  damage: string | undefined;

  constructor(readonly cache: Cache) {
    const { blockSize, bucketSize, bucketCount, cacheCount } = cache;
    this.damage = cache.damage;
    const isPossible =
      isPowerOfTwo(blockSize) &&
      isPowerOfTwo(bucketSize) &&
      blockSize <= bucketSize &&
      bucketCount <= MAX_BUCKETS;
    if (!isPossible) this.damage = "its superblock states impossible sizes";
    else if (cacheCount !== 1) this.damage = `a set of ${cacheCount} caches is not read`;
    else this.journal = readJournal(cache, (damage) => (this.damage ??= damage));
    if (!this.journal) {
      this.damage ??= "its journal is lost";
      return;
    }
    this.generations = this.readGenerations(this.journal.generationsBucket);
    this.devices = this.readDevices(this.journal.uuids);
  }

  /** That of its table of devices, as its journal states it. */
  get tableSize(): number | undefined {
    return this.journal?.uuids.size;
  }

  inodeOf(backing: Backing): number | undefined {
    return this.devices.find(({ uuid }) => uuid === backing.uuid)?.inode;
  }

  /** `inode` is undefined for a device that the cache does not list. */
  dirtyExtents(inode: number | undefined): DirtyExtents {
    const { journal } = this;
    let { damage } = this;
    if (!journal || inode === undefined) {
      return { extents: [], damage: damage ?? "it does not list the device" };
    }
    const isDirty = ({ shift }: Extent): boolean => shift !== undefined;
    const shownBy = (keys: readonly Key[]): Extent[] =>
      keys.filter((key) => key.inode === inode && key.size > 0).map((key) => this.extentOf(key));
    const leaves: Extent[][] = [];
    const visited = new Set<number | undefined>();
    const visit = (node: Key, level: number): void => {
      const isNew = !visited.has(node.pointer?.offset) && level <= MAX_LEVEL;
      visited.add(node.pointer?.offset);
      const { keys, isWhole } = isNew ? this.readNode(node) : { keys: [], isWhole: false };
      if (!isWhole) damage ??= "a node of its btree is damaged";
      if (level === 0) {
        const extents = shownBy(keys);
        if (extents.some(isDirty)) leaves.push(flattened(extents).filter(isDirty));
        return;
      }
      for (const child of this.childrenAmong(keys)) {
        if (child.inode >= inode) visit(child, level - 1);
        if (child.inode > inode) break;
      }
    };
    visit(journal.root, journal.rootLevel);
    const extents = flattened(leaves.flat().concat(shownBy(journal.keys))).filter(isDirty);
    return { extents, damage };
  }

  /** Dirty data whose bucket has been used again had been written back before. */
  private extentOf({ end, size, isDirty, pointer }: Key): Extent {
    const start = end - size;
    const isHere =
      isDirty && pointer && !isOlder(pointer, this.generations[this.bucketOf(pointer)]);
    return { start, end, shift: isHere ? pointer.offset - start : undefined };
  }

  /** A child that was replaced stays listed. An empty key with its bucket's next generation ends it. */
  private childrenAmong(keys: readonly Key[]): Key[] {
    const newest = new Map<number, number>();
    const generationOf = (pointer: Pointer): number | undefined =>
      newest.get(this.bucketOf(pointer)) ?? this.generations[this.bucketOf(pointer)];
    for (const { pointer } of keys) {
      if (!pointer || isOlder(pointer, generationOf(pointer))) continue;
      newest.set(this.bucketOf(pointer), pointer.generation);
    }
    const isLive = ({ inode, end, pointer }: Key): boolean =>
      (inode > 0 || end > 0) && !!pointer && !isOlder(pointer, generationOf(pointer));
    return keys.filter(isLive).sort(compareKeys);
  }

  /** Its keys in the order of writing. What follows the last set is left from the bucket's past. */
  private readNode({ pointer, size }: Key): { keys: Key[]; isWhole: boolean } {
    const { layer, blockSize, bucketSize, setMagic } = this.cache;
    const keys: Key[] = [];
    const fitsBucket =
      pointer && pointer.offset % bucketSize === 0 && size > 0 && size <= bucketSize;
    const node = fitsBucket && bytesAt(layer.source, pointer.offset, size);
    if (!node) return { keys, isWhole: false };
    const view = viewOf(node);
    const id = keySet.nodeId.read(view, 0);
    let isWhole = true;
    for (let at = 0, expected = 0; at < size; at += blockSize) {
      if (at < expected || keySet.nodeId.read(view, at) !== id) continue;
      const { magic, version, keyWords } = keySet.read(view, at);
      const set = node.subarray(at, at + keySet.byteLength + keyWords * KEY_WORD_SIZE);
      const isSound =
        magic === (setMagic ^ KEY_SET_MAGIC) &&
        version === KEY_SET_VERSION &&
        isSealed(set, seedOf(pointer));
      if (!isSound) return { keys, isWhole: false };
      isWhole &&= at === expected;
      for (const key of keysIn(viewOf(set), keySet.byteLength)) keys.push(key);
      expected = at + roundUp(set.length, blockSize);
    }
    return { keys, isWhole };
  }

  /** They lie in a chain of buckets. */
  private readGenerations(firstBucket: number): Int16Array {
    const { layer, bucketSize, bucketCount } = this.cache;
    const count = Math.min(bucketCount, Math.ceil(layer.source.size / bucketSize));
    const generations = new Int16Array(count).fill(UNKNOWN);
    const tableSize = Math.min(bucketSize, MAX_TABLE_SIZE);
    for (let bucket = 0, next = firstBucket; bucket < count;) {
      const table = bytesAt(layer.source, next * bucketSize, tableSize);
      if (!table || !isSealed(table)) {
        this.damage ??= "the generations of its buckets are lost";
        break;
      }
      const view = viewOf(table);
      const last = tableSize - bucketEntry.byteLength;
      for (let at = generationsHeader.byteLength; at <= last && bucket < count; bucket++) {
        generations[bucket] = bucketEntry.generation.get(view, at);
        at += bucketEntry.byteLength;
      }
      next = generationsHeader.nextBucket.get(view, 0);
    }
    return generations;
  }

  private readDevices({ pointer, size }: Key): CachedDevice[] {
    const table = pointer && bytesAt(this.cache.layer.source, pointer.offset, size);
    const devices = [];
    for (let at = 0; table && at < table.length; at += uuidEntry.byteLength) {
      if (uuidEntry.uuid.read(viewOf(table), at).every((byte) => byte === 0)) continue;
      const entry = uuidEntry.read(viewOf(table), at);
      devices.push({
        inode: at / uuidEntry.byteLength,
        uuid: formatUuid(entry.uuid),
        ownSize: entry.flags & HAS_NO_BACKING_DEVICE ? entry.sectors * SECTOR : undefined,
      });
    }
    return devices;
  }

  private bucketOf({ offset }: Pointer): number {
    return Math.floor(offset / this.cache.bucketSize);
  }
}

/** Generations are 8 bits, and wrap around. */
function isOlder({ generation }: Pointer, current = UNKNOWN): boolean {
  const lag = (current - generation) & 0xff;
  return current !== UNKNOWN && lag > 0 && lag <= 128;
}
