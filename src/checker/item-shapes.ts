/** Whether an item can be decoded at all. Code above the checker relies on this and bounds nothing again. */
import { CHECKSUM_TYPES } from "../ondisk/checksum.ts";
import {
  chunkItem,
  chunkItemSize,
  devExtent,
  devItem,
  devReplace,
} from "../ondisk/device-items.ts";
import {
  blockGroupItem,
  blockGroupRemaps,
  extentDataRef,
  extentItem,
  firstInlineRef,
  freeSpaceInfo,
  inlineRef,
  inlineRefSize,
  sharedDataRef,
} from "../ondisk/extent-items.ts";
import {
  dirEntries,
  dirLogItem,
  ExtentType,
  fileExtent,
  INLINE_DATA_START,
  inodeExtrefs,
  inodeItem,
  inodeRefs,
} from "../ondisk/file-items.ts";
import { KeyType, ObjectId, UNTYPED } from "../ondisk/key.ts";
import type { NamedRecords } from "../ondisk/named-records.ts";
import {
  freeSpaceHeader,
  LEGACY_ROOT_ITEM_SIZE,
  qgroupInfo,
  qgroupLimit,
  qgroupStatus,
  rootItem,
  rootRefs,
  uuidEntry,
} from "../ondisk/root-items.ts";
import { Incompat, type Superblock } from "../ondisk/superblock.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { Report } from "./catalogue.ts";

/** The sizes that an item may have, by type, for the types whose size does not depend on content. */
const FIXED_SIZES: (readonly number[] | undefined)[] = Object.assign(
  new Array(256).fill(undefined),
  {
    [KeyType.INODE_ITEM]: [inodeItem.byteLength],
    [KeyType.ORPHAN_ITEM]: [0],
    [KeyType.DIR_LOG_ITEM]: [dirLogItem.byteLength],
    [KeyType.DIR_LOG_INDEX]: [dirLogItem.byteLength],
    [KeyType.ROOT_ITEM]: [rootItem.byteLength, LEGACY_ROOT_ITEM_SIZE],
    [KeyType.TREE_BLOCK_REF]: [0],
    [KeyType.SHARED_BLOCK_REF]: [0],
    [KeyType.EXTENT_DATA_REF]: [extentDataRef.byteLength],
    [KeyType.SHARED_DATA_REF]: [sharedDataRef.byteLength],
    [KeyType.FREE_SPACE_INFO]: [freeSpaceInfo.byteLength],
    [KeyType.FREE_SPACE_EXTENT]: [0],
    [KeyType.DEV_EXTENT]: [devExtent.byteLength],
    [KeyType.DEV_ITEM]: [devItem.byteLength],
    [KeyType.QGROUP_STATUS]: [qgroupStatus.byteLength, qgroupStatus.enableGeneration.start],
    [KeyType.QGROUP_INFO]: [qgroupInfo.byteLength],
    [KeyType.QGROUP_LIMIT]: [qgroupLimit.byteLength],
    [KeyType.QGROUP_RELATION]: [0],
    [KeyType.DEV_REPLACE]: [devReplace.byteLength],
  },
);

/** Reports why an item that lies within its leaf cannot be decoded, if it cannot. */
export function isDecodable(item: ItemView, superblock: Superblock, report: Report): boolean {
  switch (item.type) {
    case KeyType.INODE_REF:
      return recordsFill(item, inodeRefs, report);
    case KeyType.INODE_EXTREF:
      return recordsFill(item, inodeExtrefs, report);
    case KeyType.DIR_ITEM:
    case KeyType.DIR_INDEX:
    case KeyType.XATTR_ITEM:
      return recordsFill(item, dirEntries, report);
    case KeyType.ROOT_REF:
    case KeyType.ROOT_BACKREF:
      return recordsFill(item, rootRefs, report);
    case KeyType.EXTENT_DATA:
      return isFileExtent(item, report);
    case KeyType.EXTENT_ITEM:
    case KeyType.METADATA_ITEM:
      return inlineRefsFill(item, report);
    case KeyType.CHUNK_ITEM:
      return (
        hasAtLeast(item, chunkItem.byteLength, report) &&
        hasSize(item, chunkItemSize(chunkItem.stripeCount.get(item.view, item.at)), report)
      );
    case KeyType.BLOCK_GROUP_ITEM: {
      const isExtended =
        superblock.hasIncompat(Incompat.REMAP_TREE) &&
        item.size === blockGroupItem.byteLength + blockGroupRemaps.byteLength;
      return isExtended || hasSize(item, blockGroupItem.byteLength, report);
    }
    case KeyType.EXTENT_CSUM:
      return isRunOf(item, CHECKSUM_TYPES[superblock.fields.csumType]!.size, report);
    case KeyType.UUID_KEY_SUBVOL:
    case KeyType.UUID_KEY_RECEIVED_SUBVOL:
      return isRunOf(item, uuidEntry.byteLength, report);
    case UNTYPED:
      return (
        item.objectid !== ObjectId.FREE_SPACE || hasSize(item, freeSpaceHeader.byteLength, report)
      );
    default: {
      const sizes = FIXED_SIZES[item.type];
      return !sizes || item.size === sizes[1] || hasSize(item, sizes[0]!, report);
    }
  }
}

function hasSize(item: ItemView, expected: number, report: Report): boolean {
  if (item.size === expected) return true;
  report("item-size", { found: item.size, expected });
  return false;
}

function hasAtLeast(item: ItemView, size: number, report: Report): boolean {
  if (item.size >= size) return true;
  report("item-size", { found: item.size, expected: `at least ${size}` });
  return false;
}

function isRunOf(item: ItemView, unit: number, report: Report): boolean {
  if (item.size % unit === 0) return true;
  report("item-size", { found: item.size, expected: `a multiple of ${unit}` });
  return false;
}

function fits(part: string, needed: number, left: number, report: Report): boolean {
  if (needed <= left) return true;
  report("record-overrun", { part, needed, left });
  return false;
}

/** Such an item is one or more (header, name, data) records that fill it exactly. */
function recordsFill(item: ItemView, records: NamedRecords, report: Report): boolean {
  let at = item.at;
  do {
    if (!fits("a record's header", records.headerSize, item.end - at, report)) return false;
    const nameAt = at + records.headerSize;
    at = records.next(item.view, at);
    if (!fits("a name", at - nameAt, item.end - nameAt, report)) return false;
  } while (at < item.end);
  return true;
}

function isFileExtent(item: ItemView, report: Report): boolean {
  if (!hasAtLeast(item, INLINE_DATA_START, report)) return false;
  const type = fileExtent.type.get(item.view, item.at);
  if (type > ExtentType.PREALLOC) {
    report("file-extent-type", { found: type });
    return false;
  }
  return type === ExtentType.INLINE || hasSize(item, fileExtent.byteLength, report);
}

function inlineRefsFill(item: ItemView, report: Report): boolean {
  if (!hasAtLeast(item, extentItem.byteLength, report)) return false;
  let at = firstInlineRef(item);
  if (!hasAtLeast(item, at - item.at, report)) return false;
  while (at < item.end) {
    const type = inlineRef.type.get(item.view, at);
    const size = inlineRefSize(type);
    if (size === 0) {
      report("backref-type", { found: type });
      return false;
    }
    if (!fits("a back reference", size, item.end - at, report)) return false;
    at += size;
  }
  return true;
}
