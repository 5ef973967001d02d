/** What the rest of a filesystem knows about where a file's data lies. All but `register` is for after damage. */
import { IntervalSet } from "../../base/interval-set.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { bisect } from "../../base/numbers.ts";
import { once, remembered } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { decompress } from "../../ondisk/compression/decompress.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../../ondisk/compression/methods.ts";
import { hasZlibHeader } from "../../ondisk/compression/zlib.ts";
import { isInline, originInFile, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent, INLINE_DATA_START } from "../../ondisk/file-items.ts";
import { addBitmap } from "../../ondisk/free-space-bitmap.ts";
import { compareKeys, keysOf, KeyType, TreeId, type Key, type KeyRange } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { childPointer } from "../../volume/block-pointer.ts";
import type { BlockTree } from "../../volume/block-tree.ts";
import { ExtentTree, type Backref, type ExtentRecord } from "../../volume/extent-tree.ts";
import { isProven, LOST, type Cursor, type Lookup, type Trust } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import type { DataChecksums } from "../data-checksums.ts";
import { DataReader } from "../data-reader.ts";
import { extentKeys } from "../extent-keys.ts";
import { BackrefIndex } from "./backref-index.ts";
import { ExtentRegister } from "./extent-register.ts";
import type { FileExtent } from "./file-extent.ts";

const RECORDS_KEPT = 256;

export class DataEvidence {
  readonly register = once(() => ExtentRegister.of(this.volume));
  readonly extents = once(() => ExtentTree.of(this.volume));
  readonly index = once(() => new BackrefIndex(this.extents(), this.task));
  private readonly reader = once(() => new DataReader(this.volume));
  private readonly decoded = once(() => new Uint8Array(MAX_COMPRESSED_EXTENT_SIZE));
  private readonly records = new LruCache<Logical, Lookup<ExtentRecord>>(RECORDS_KEPT);
  private readonly trees = new Map<number, BlockTree | undefined>();

  /** Whether the extent tree is of the same commit as the root tree. */
  private readonly isCurrent = once(() => {
    const root = this.volume.root(TreeId.EXTENT);
    return !root?.doubt && root?.pointer.generation === this.volume.rootPointers.root.generation;
  });

  constructor(
    readonly volume: Volume,
    readonly checksums: DataChecksums,
    private readonly task: Task,
  ) {}

  /** Whether an item is in more doubt than the filesystem as a whole. */
  isStandIn({ doubt }: Pick<Trust, "doubt">): boolean {
    return doubt !== undefined && doubt !== this.volume.doubt;
  }

  /** Whether a range that has been read has gaps or stand-ins. */
  mayLackItems({ gaps, rangeDoubt }: Pick<Cursor, "gaps" | "rangeDoubt">): boolean {
    return gaps.length > 0 || this.isStandIn({ doubt: rangeDoubt });
  }

  /** Whether a record may overrule an item. */
  proves(record: ExtentRecord): boolean {
    return isProven(record) && this.isCurrent();
  }

  /** The record that starts at an address. What is not proven counts as lost. */
  provenAt(address: Logical): Lookup<ExtentRecord> {
    const found = this.records.get(address) ?? this.extents().at(address);
    this.records.set(address, found);
    if (found.state === "found") return this.proves(found.value) ? found : LOST;
    return found.state === "absent" && !found.doubt && this.isCurrent() ? found : LOST;
  }

  /** The proven records that a file extent cuts into, without having their bounds. */
  crossedBy({ address, diskLength }: FileExtent): ExtentRecord[] {
    const chunk = this.volume.chunks.find(address);
    if (!chunk) return [];
    const first = this.extents().over(address, chunk.start);
    const later = this.extents().between(address + 1, Math.min(address + diskLength, chunk.end));
    return [...(first.state === "found" ? [first.value] : []), ...later].filter(
      (each) => this.proves(each) && (each.address !== address || each.length !== diskLength),
    );
  }

  /** How many pointers a subvolume has on disk, in its own leaves, for a reference in its name. */
  pointersFor(record: ExtentRecord, reference: Backref): number {
    const cursor = this.treeOf(reference.holder)?.items(keysFor(record, reference));
    let pointers = 0;
    while (cursor?.next()) {
      const { item } = cursor;
      if (item.leaf.owner !== reference.holder || !pointsAt(item, record)) continue;
      if (originInFile(item) === reference.offset) pointers++;
    }
    return pointers;
  }

  /**
   * Whether a reference can stand for a pointer of this subvolume. A block that snapshots share holds
   * its data once, in its owner's name or by its address, so the subvolume must lead to such a block.
   */
  speaksFor(subvolume: number, inode: number, record: ExtentRecord, reference: Backref): boolean {
    const { isByAddress, holder } = reference;
    if (isByAddress) {
      return this.blocksOver(subvolume, keysOf(inode, KeyType.EXTENT_DATA)).includes(holder);
    }
    if (reference.inode !== inode || !Number.isSafeInteger(reference.offset)) return false;
    if (holder === subvolume) return true;
    const keys = keysFor(record, reference);
    const own = new Set(this.blocksOver(subvolume, keys));
    return this.blocksOver(holder, keys).some((address) => own.has(address));
  }

  /** Whether the free space tree has any of a file extent's space as free. */
  isFree({ address, diskLength }: FileExtent): boolean {
    const { chunks, superblock } = this.volume;
    const end = address + diskLength;
    const keys = { first: keysOf(chunks.find(address)!.start).first, last: keysOf(end - 1).last };
    const free = new IntervalSet();
    for (const cursor = this.treeOf(TreeId.FREE_SPACE)?.items(keys); cursor?.next();) {
      const { item } = cursor;
      const [from, to] = [item.objectid, item.objectid + item.offset];
      if (to <= address || !isProven(cursor)) continue;
      if (item.type === KeyType.FREE_SPACE_EXTENT) free.add(from, to);
      if (item.type !== KeyType.FREE_SPACE_BITMAP) continue;
      addBitmap(free, item.data(), from, to, superblock.sectorSize);
    }
    return free.overlaps(address, end);
  }

  /** Undefined if it does not decompress. The result lasts until the next call, and ends in zeros. */
  decompressed(extent: FileExtent): Uint8Array | undefined {
    const { sectorSize } = this.volume.superblock;
    const { address, diskLength, compression, view } = extent;
    const stored = isInline(extent)
      ? extent.data.subarray(INLINE_DATA_START)
      : this.reader()
          .read(address, diskLength / sectorSize, this.checksums)
          .bytes.subarray(0, diskLength);
    // Most trials are of plain data, and salvaging that as zlib is slow.
    if (compression === Compression.ZLIB && !hasZlibHeader(stored)) return undefined;
    const output = this.decoded().subarray(0, fileExtent.ramBytes.get(view, 0));
    return decompress(compression, stored, output, sectorSize).ok ? output : undefined;
  }

  /** The sector at an offset of the file, as well as it can be read. Empty if it is not on disk. */
  sectorOf(extent: FileExtent, offset: number): Buffer {
    const { sectorSize } = this.volume.superblock;
    if (!pointsAtDisk(extent)) return Buffer.alloc(0);
    const skip = offset - originInFile(extent);
    const bytes =
      extent.compression === Compression.NONE
        ? this.reader().read(extent.address + skip, 1, this.checksums).bytes
        : this.decompressed(extent)?.subarray(skip);
    return Buffer.from(bytes?.subarray(0, sectorSize) ?? []);
  }

  private treeOf(id: number): BlockTree | undefined {
    return remembered(this.trees, id, () => {
      const root = Number.isSafeInteger(id) ? this.volume.root(id) : undefined;
      return root && !root.isDead ? this.volume.treeAt(root.pointer) : undefined;
    });
  }

  /** The addresses that a tree points at for some keys, readable or not, but none below a stand-in. */
  private blocksOver(id: number, keys: KeyRange): Logical[] {
    const tree = this.treeOf(id);
    const pointers = tree ? [tree.rootPointer] : [];
    for (const pointer of pointers) {
      const read = pointer.level > 0 && this.volume.blocks.read(pointer);
      if (!read || !read.ok || read.block.isLeaf) continue;
      const { block } = read;
      if (block.doubt?.kind === "older-generation") continue;
      const slotsUpTo = (bound: Key): number =>
        bisect(block.count, (slot) => compareKeys(block.key(slot), bound) > 0);
      const end = slotsUpTo(keys.last);
      for (let slot = Math.max(slotsUpTo(keys.first) - 1, 0); slot < end; slot++) {
        pointers.push(childPointer(pointer, block, slot));
      }
    }
    return pointers.map(({ address }) => address);
  }
}

export function pointsAt(item: FileExtent | ItemView, { address, length }: ExtentRecord): boolean {
  const { view, at } = item;
  return (
    pointsAtDisk(item) &&
    fileExtent.diskBytenr.get(view, at) === address &&
    fileExtent.diskNumBytes.get(view, at) === length
  );
}

/** Where the pointers for a reference can lie. The extent may be a compressed one. */
function keysFor({ length }: ExtentRecord, { inode, offset }: Backref): KeyRange {
  const end = offset + Math.max(length, MAX_COMPRESSED_EXTENT_SIZE);
  return extentKeys(inode, Math.max(offset, 0), Math.max(end, 0));
}
