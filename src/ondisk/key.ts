import { layout, u64, u8 } from "./layout.ts";

export const diskKey = layout({ objectid: u64, type: u8, offset: u64 });

/** A key, exact and unsigned. Hot loops compare keys in place instead. */
export interface Key {
  readonly objectid: bigint;
  readonly type: number;
  readonly offset: bigint;
}

/** Both ends are part of the range. */
export interface KeyRange {
  readonly first: Key;
  readonly last: Key;
}

export const KeyType = {
  INODE_ITEM: 1,
  INODE_REF: 12,
  INODE_EXTREF: 13,
  XATTR_ITEM: 24,
  VERITY_DESC_ITEM: 36,
  VERITY_MERKLE_ITEM: 37,
  ORPHAN_ITEM: 48,
  DIR_LOG_ITEM: 60,
  DIR_LOG_INDEX: 72,
  DIR_ITEM: 84,
  DIR_INDEX: 96,
  EXTENT_DATA: 108,
  EXTENT_CSUM: 128,
  ROOT_ITEM: 132,
  ROOT_BACKREF: 144,
  ROOT_REF: 156,
  EXTENT_ITEM: 168,
  METADATA_ITEM: 169,
  EXTENT_OWNER_REF: 172,
  TREE_BLOCK_REF: 176,
  EXTENT_DATA_REF: 178,
  EXTENT_REF_V0: 180,
  SHARED_BLOCK_REF: 182,
  SHARED_DATA_REF: 184,
  BLOCK_GROUP_ITEM: 192,
  FREE_SPACE_INFO: 198,
  FREE_SPACE_EXTENT: 199,
  FREE_SPACE_BITMAP: 200,
  DEV_EXTENT: 204,
  DEV_ITEM: 216,
  CHUNK_ITEM: 228,
  RAID_STRIPE: 230,
  IDENTITY_REMAP: 234,
  REMAP: 235,
  REMAP_BACKREF: 236,
  QGROUP_STATUS: 240,
  QGROUP_INFO: 242,
  QGROUP_LIMIT: 244,
  QGROUP_RELATION: 246,
  TEMPORARY_ITEM: 248,
  PERSISTENT_ITEM: 249,
  DEV_REPLACE: 250,
  UUID_KEY_SUBVOL: 251,
  UUID_KEY_RECEIVED_SUBVOL: 252,
  STRING_ITEM: 253,
} as const;

/** The header of a v1 free space cache is the one item whose key has no type. */
export const UNTYPED = 0;
export const KEY_TYPE_COUNT = 256;

/** Ids near 2^64 are written as negative numbers throughout; see `U64.signed`. */
export const TreeId = {
  ROOT: 1,
  EXTENT: 2,
  CHUNK: 3,
  DEV: 4,
  FS: 5,
  CSUM: 7,
  QUOTA: 8,
  UUID: 9,
  FREE_SPACE: 10,
  BLOCK_GROUP: 11,
  RAID_STRIPE: 12,
  REMAP: 13,
  LOG: -6,
  LOG_FIXUP: -7,
  RELOC: -8,
  DATA_RELOC: -9,
} as const;

export const ObjectId = {
  DEV_STATS: 0,
  DEV_ITEMS: 1,
  ROOT_TREE_DIR: 6,
  FIRST_CHUNK_TREE: 256,
  /** The first subvolume id, and the inode of each subvolume's root directory. */
  FIRST_FREE: 256,
  BALANCE: -4,
  ORPHAN: -5,
  EXTENT_CSUM: -10,
  FREE_SPACE: -11,
  FREE_INO: -12,
  CSUM_CHANGE: -13,
  MULTIPLE: -255,
  LAST_FREE: -256,
} as const;

export const MAX_U64 = 2n ** 64n - 1n;
const MAX_TYPE = 255;
/** The top 16 bits of a quota group's id are its level, so subvolume ids stay below them. */
export const QGROUP_LEVEL_UNIT = 2 ** 48;

export function isSubvolumeId(id: number): boolean {
  return id === TreeId.FS || (id >= ObjectId.FIRST_FREE && id < QGROUP_LEVEL_UNIT);
}

/** Whether a tree holds inodes and may share blocks with others. */
export function isFileTreeId(id: number): boolean {
  return isSubvolumeId(id) || id === TreeId.RELOC || id === TreeId.DATA_RELOC;
}

export function unsigned(value: number | bigint): bigint {
  return BigInt.asUintN(64, BigInt(value));
}

export function signed(value: bigint): number {
  return Number(BigInt.asIntN(64, value));
}

export function key(objectid: number | bigint, type: number, offset: number | bigint): Key {
  return { objectid: unsigned(objectid), type, offset: unsigned(offset) };
}

export function readKey(view: DataView, at: number): Key {
  return {
    objectid: diskKey.objectid.read(view, at),
    type: diskKey.type.get(view, at),
    offset: diskKey.offset.read(view, at),
  };
}

export const ALL_KEYS: KeyRange = { first: key(0, 0, 0), last: key(MAX_U64, MAX_TYPE, MAX_U64) };

/** Every key of one object, or only those of one type or a run of types. */
export function keysOf(
  objectid: number | bigint,
  firstType?: number,
  lastType = firstType,
): KeyRange {
  const id = unsigned(objectid);
  return {
    first: { objectid: id, type: firstType ?? 0, offset: 0n },
    last: { objectid: id, type: lastType ?? MAX_TYPE, offset: MAX_U64 },
  };
}

export function onlyKey(single: Key): KeyRange {
  return { first: single, last: single };
}

export function compareKeys(a: Key, b: Key): number {
  if (a.objectid !== b.objectid) return a.objectid < b.objectid ? -1 : 1;
  if (a.type !== b.type) return a.type - b.type;
  return a.offset === b.offset ? 0 : a.offset < b.offset ? -1 : 1;
}

const KEY_OBJECTID = diskKey.objectid.start;
const KEY_TYPE = diskKey.type.start;
const KEY_OFFSET = diskKey.offset.start;

/** Compares two keys where they lie, exactly, by 32-bit halves. */
export function compareKeysAt(a: DataView, aAt: number, b: DataView, bAt: number): number {
  return (
    compareU64At(a, aAt + KEY_OBJECTID, b, bAt + KEY_OBJECTID) ||
    a.getUint8(aAt + KEY_TYPE) - b.getUint8(bAt + KEY_TYPE) ||
    compareU64At(a, aAt + KEY_OFFSET, b, bAt + KEY_OFFSET)
  );
}

function compareU64At(a: DataView, aAt: number, b: DataView, bAt: number): number {
  const half = a.getInt32(aAt + 4, true) === b.getInt32(bAt + 4, true) ? 0 : 4;
  const left = a.getUint32(aAt + half, true);
  const right = b.getUint32(bAt + half, true);
  if (left === right) return 0;
  return left < right ? -1 : 1;
}

export function writeKey(view: DataView, at: number, value: Key): void {
  diskKey.objectid.write(view, at, value.objectid);
  diskKey.type.write(view, at, value.type);
  diskKey.offset.write(view, at, value.offset);
}

export function rangeHolds(range: KeyRange, candidate: Key): boolean {
  return compareKeys(range.first, candidate) <= 0 && compareKeys(candidate, range.last) <= 0;
}

export function rangesOverlap(a: KeyRange, b: KeyRange): boolean {
  return compareKeys(a.first, b.last) <= 0 && compareKeys(b.first, a.last) <= 0;
}

/** The key just before this one; the smallest key stays as it is. */
export function keyBefore({ objectid, type, offset }: Key): Key {
  if (offset > 0n) return { objectid, type, offset: offset - 1n };
  if (type > 0) return { objectid, type: type - 1, offset: MAX_U64 };
  return objectid > 0n ? key(objectid - 1n, MAX_TYPE, MAX_U64) : ALL_KEYS.first;
}

/** The key just after this one; the largest key stays as it is. */
export function keyAfter({ objectid, type, offset }: Key): Key {
  if (offset < MAX_U64) return { objectid, type, offset: offset + 1n };
  if (type < MAX_TYPE) return { objectid, type: type + 1, offset: 0n };
  return objectid < MAX_U64 ? key(objectid + 1n, 0, 0) : ALL_KEYS.last;
}
