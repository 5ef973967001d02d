import { isZeros, sameBytes, viewOf } from "../base/bytes.ts";
import { GIB, isPowerOfTwo, KIB, MIB } from "../base/numbers.ts";
import { chunkItem, chunkItemSize, devItem } from "./device-items.ts";
import { diskKey, KeyType, readKey, TreeId, type Key } from "./key.ts";
import { bytes, layout, u16, u32, u64, u8, uuid, type ValueOf } from "./layout.ts";

export const SUPERBLOCK_SIZE = 4096;
export const SUPERBLOCK_OFFSETS: readonly number[] = [64 * KIB, 64 * MIB, 256 * GIB];
export const MAGIC: Uint8Array = Buffer.from("_BHRfS_M");
export const MIN_BLOCK_SIZE = 4 * KIB;
export const MAX_BLOCK_SIZE = 64 * KIB;
const BACKUP_ROOT_COUNT = 4;

export const backupRoot = layout({
  treeRoot: u64,
  treeRootGeneration: u64,
  chunkRoot: u64,
  chunkRootGeneration: u64,
  extentRoot: u64,
  extentRootGeneration: u64,
  fsRoot: u64,
  fsRootGeneration: u64,
  devRoot: u64,
  devRootGeneration: u64,
  csumRoot: u64,
  csumRootGeneration: u64,
  totalBytes: u64,
  bytesUsed: u64,
  deviceCount: u64,
  unused: bytes(32),
  treeRootLevel: u8,
  chunkRootLevel: u8,
  extentRootLevel: u8,
  fsRootLevel: u8,
  devRootLevel: u8,
  csumRootLevel: u8,
  padding: bytes(10),
});

export const superblockLayout = layout({
  csum: bytes(32),
  fsid: uuid,
  bytenr: u64,
  flags: u64,
  magic: bytes(8),
  generation: u64,
  root: u64,
  chunkRoot: u64,
  logRoot: u64,
  logRootTransid: u64,
  totalBytes: u64,
  bytesUsed: u64,
  rootDirObjectid: u64,
  deviceCount: u64,
  sectorSize: u32,
  nodeSize: u32,
  leafSize: u32,
  stripeSize: u32,
  sysChunkArraySize: u32,
  chunkRootGeneration: u64,
  compatFlags: u64,
  compatRoFlags: u64,
  incompatFlags: u64,
  csumType: u16,
  rootLevel: u8,
  chunkRootLevel: u8,
  logRootLevel: u8,
  devItem,
  label: bytes(256),
  cacheGeneration: u64,
  uuidTreeGeneration: u64,
  metadataUuid: uuid,
  globalRootCount: u64,
  reserved: bytes(216),
  sysChunkArray: bytes(2048),
  backupRoots: bytes(BACKUP_ROOT_COUNT * backupRoot.byteLength),
});

export const SuperFlag = {
  WRITTEN: 1n << 0n,
  RELOC: 1n << 1n,
  ERROR: 1n << 2n,
  SEEDING: 1n << 32n,
  METADUMP: 1n << 33n,
  METADUMP_V2: 1n << 34n,
  CHANGING_FSID: 1n << 35n,
  CHANGING_FSID_V2: 1n << 36n,
  CHANGING_BG_TREE: 1n << 38n,
  CHANGING_DATA_CSUM: 1n << 39n,
  CHANGING_META_CSUM: 1n << 40n,
} as const;

export const CompatRo = {
  FREE_SPACE_TREE: 1n << 0n,
  FREE_SPACE_TREE_VALID: 1n << 1n,
  VERITY: 1n << 2n,
  BLOCK_GROUP_TREE: 1n << 3n,
} as const;

export const Incompat = {
  MIXED_BACKREF: 1n << 0n,
  DEFAULT_SUBVOL: 1n << 1n,
  MIXED_GROUPS: 1n << 2n,
  COMPRESS_LZO: 1n << 3n,
  COMPRESS_ZSTD: 1n << 4n,
  BIG_METADATA: 1n << 5n,
  EXTENDED_IREF: 1n << 6n,
  RAID56: 1n << 7n,
  SKINNY_METADATA: 1n << 8n,
  NO_HOLES: 1n << 9n,
  METADATA_UUID: 1n << 10n,
  RAID1C34: 1n << 11n,
  ZONED: 1n << 12n,
  EXTENT_TREE_V2: 1n << 13n,
  RAID_STRIPE_TREE: 1n << 14n,
  SIMPLE_QUOTA: 1n << 16n,
  REMAP_TREE: 1n << 17n,
} as const;

export function isBlockSize(size: number): boolean {
  return isPowerOfTwo(size) && size >= MIN_BLOCK_SIZE && size <= MAX_BLOCK_SIZE;
}

/** One copy of the superblock, decoded but not judged. */
export class Superblock {
  readonly view: DataView;
  readonly fields: ValueOf<typeof superblockLayout>;
  readonly generation: number;
  readonly sectorSize: number;
  readonly nodeSize: number;
  /** The UUID that tree blocks and device items carry. */
  readonly metadataUuid: Uint8Array;

  constructor(readonly bytes: Uint8Array) {
    this.view = viewOf(bytes);
    this.fields = superblockLayout.read(this.view, 0);
    this.generation = Number(this.fields.generation);
    this.sectorSize = this.fields.sectorSize;
    this.nodeSize = this.fields.nodeSize;
    const { fsid, metadataUuid } = this.fields;
    const isApart = this.hasIncompat(Incompat.METADATA_UUID) !== this.hasWrongUuidFeature;
    this.metadataUuid = isApart ? metadataUuid : fsid;
  }

  /** Whether the device item has the one of the two UUIDs that METADATA_UUID says is not in use. */
  get hasWrongUuidFeature(): boolean {
    const { fsid, metadataUuid, devItem } = this.fields;
    const unused = this.hasIncompat(Incompat.METADATA_UUID) ? fsid : metadataUuid;
    // Two that differ in a single byte are one UUID, with a flipped bit.
    return (
      sameBytes(unused, devItem.fsid) &&
      !isZeros(unused) &&
      fsid.filter((byte, at) => byte !== metadataUuid[at]).length > 1 &&
      !this.hasFlag(SuperFlag.CHANGING_FSID | SuperFlag.CHANGING_FSID_V2)
    );
  }

  get hasMagic(): boolean {
    return sameBytes(this.fields.magic, MAGIC);
  }

  get label(): Uint8Array {
    const { label } = this.fields;
    const end = label.indexOf(0);
    return end < 0 ? label : label.subarray(0, end);
  }

  /** An image unpacked from a btrfs-image dump may lack file data and all copies but the first. */
  get isMetadump(): boolean {
    return this.hasFlag(SuperFlag.METADUMP | SuperFlag.METADUMP_V2);
  }

  hasFlag(flag: bigint): boolean {
    return (this.fields.flags & flag) !== 0n;
  }

  hasIncompat(feature: bigint): boolean {
    return (this.fields.incompatFlags & feature) !== 0n;
  }

  hasCompatRo(feature: bigint): boolean {
    return (this.fields.compatRoFlags & feature) !== 0n;
  }

  /** The trees that the root tree must list, given the features. */
  neededTrees(): number[] {
    const needed: number[] = [TreeId.EXTENT, TreeId.DEV, TreeId.FS, TreeId.CSUM];
    if (!this.hasIncompat(Incompat.REMAP_TREE)) needed.push(TreeId.DATA_RELOC);
    if (this.hasCompatRo(CompatRo.FREE_SPACE_TREE)) needed.push(TreeId.FREE_SPACE);
    if (this.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) needed.push(TreeId.BLOCK_GROUP);
    return needed;
  }

  backupRoots(): ValueOf<typeof backupRoot>[] {
    return Array.from({ length: BACKUP_ROOT_COUNT }, (_, slot) =>
      backupRoot.read(this.view, superblockLayout.backupRoots.start + slot * backupRoot.byteLength),
    );
  }

  /**
   * The chunks that hold the chunk tree, each with its place in `view`. The list stops at the first
   * entry that is malformed, and `complete` is then false.
   */
  systemChunks(): { entries: { key: Key; at: number; size: number }[]; complete: boolean } {
    const array = superblockLayout.sysChunkArray;
    const claimedEnd = array.start + this.fields.sysChunkArraySize;
    const end = Math.min(claimedEnd, array.start + array.byteLength);
    const entries = [];
    let next = array.start;
    while (next + diskKey.byteLength + chunkItem.byteLength <= end) {
      const key = readKey(this.view, next);
      const at = next + diskKey.byteLength;
      const size = chunkItemSize(chunkItem.stripeCount.get(this.view, at));
      if (key.type !== KeyType.CHUNK_ITEM || at + size > end) break;
      entries.push({ key, at, size });
      next = at + size;
    }
    return { entries, complete: next === claimedEnd };
  }
}
