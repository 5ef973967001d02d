/** Keys and object ids, spelled as btrfs-progs spells them. */
import {
  KeyType,
  MAX_U64,
  ObjectId,
  QGROUP_LEVEL_UNIT,
  signed,
  TreeId,
  unsigned,
  UNTYPED,
  type Key,
} from "../ondisk/key.ts";

const TYPE_NAMES = new Map<number, string>(
  Object.entries(KeyType).map(([name, type]) => [type, name]),
);

export const OBJECT_NAMES: ReadonlyMap<number, string> = new Map([
  [TreeId.ROOT, "ROOT_TREE"],
  [TreeId.EXTENT, "EXTENT_TREE"],
  [TreeId.CHUNK, "CHUNK_TREE"],
  [TreeId.DEV, "DEV_TREE"],
  [TreeId.FS, "FS_TREE"],
  [ObjectId.ROOT_TREE_DIR, "ROOT_TREE_DIR"],
  [TreeId.CSUM, "CSUM_TREE"],
  [TreeId.QUOTA, "QUOTA_TREE"],
  [TreeId.UUID, "UUID_TREE"],
  [TreeId.FREE_SPACE, "FREE_SPACE_TREE"],
  [TreeId.BLOCK_GROUP, "BLOCK_GROUP_TREE"],
  [TreeId.RAID_STRIPE, "RAID_STRIPE_TREE"],
  [TreeId.REMAP, "REMAP_TREE"],
  [ObjectId.BALANCE, "BALANCE"],
  [ObjectId.ORPHAN, "ORPHAN"],
  [TreeId.LOG, "TREE_LOG"],
  [TreeId.LOG_FIXUP, "LOG_FIXUP"],
  [TreeId.RELOC, "TREE_RELOC"],
  [TreeId.DATA_RELOC, "DATA_RELOC_TREE"],
  [ObjectId.EXTENT_CSUM, "EXTENT_CSUM"],
  [ObjectId.FREE_SPACE, "FREE_SPACE"],
  [ObjectId.FREE_INO, "FREE_INO"],
  [ObjectId.CSUM_CHANGE, "CSUM_CHANGE"],
  [ObjectId.MULTIPLE, "MULTIPLE"],
  [-1, "-1"],
]);

export function formatKeyType(type: number): string {
  return TYPE_NAMES.get(type) ?? `UNKNOWN.${type}`;
}

/** A tree or object id, by name where it has one. */
export function formatObjectId(id: number | bigint): string {
  const exact = unsigned(id);
  return OBJECT_NAMES.get(signed(exact)) ?? String(exact);
}

export function formatQgroupId(id: bigint): string {
  const unit = BigInt(QGROUP_LEVEL_UNIT);
  return `${id / unit}/${id % unit}`;
}

/** "(256 INODE_ITEM 0)". */
export function formatKey(key: Key): string {
  const isCacheHeader = key.type === UNTYPED && signed(key.objectid) === ObjectId.FREE_SPACE;
  const type = isCacheHeader ? "UNTYPED" : formatKeyType(key.type);
  return `(${formatKeyObject(key)} ${type} ${formatKeyOffset(key)})`;
}

function formatKeyObject({ objectid, type }: Key): string {
  switch (type) {
    case KeyType.DEV_EXTENT:
      return String(objectid);
    case KeyType.QGROUP_RELATION:
      return formatQgroupId(objectid);
    case KeyType.UUID_KEY_SUBVOL:
    case KeyType.UUID_KEY_RECEIVED_SUBVOL:
      return formatUuidHalf(objectid);
    case KeyType.PERSISTENT_ITEM:
      return signed(objectid) === ObjectId.DEV_STATS ? "DEV_STATS" : String(objectid);
    case KeyType.DEV_ITEM:
      return signed(objectid) === ObjectId.DEV_ITEMS ? "DEV_ITEMS" : formatObjectId(objectid);
    case KeyType.CHUNK_ITEM:
      if (signed(objectid) === ObjectId.FIRST_CHUNK_TREE) return "FIRST_CHUNK_TREE";
  }
  return formatObjectId(objectid);
}

function formatKeyOffset({ objectid, type, offset }: Key): string {
  switch (type) {
    case KeyType.QGROUP_RELATION:
    case KeyType.QGROUP_INFO:
    case KeyType.QGROUP_LIMIT:
      return formatQgroupId(offset);
    case KeyType.UUID_KEY_SUBVOL:
    case KeyType.UUID_KEY_RECEIVED_SUBVOL:
      return formatUuidHalf(offset);
    case KeyType.ROOT_ITEM:
      return signed(objectid) === TreeId.RELOC ? formatObjectId(offset) : String(offset);
  }
  return offset === MAX_U64 ? "-1" : String(offset);
}

function formatUuidHalf(half: bigint): string {
  return `0x${half.toString(16).padStart(16, "0")}`;
}
