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
import { KEY_TYPE_COUNT, KeyType, ObjectId, UNTYPED } from "../ondisk/key.ts";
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

type Shape = (item: ItemView, report: Report, superblock: Superblock) => boolean;

const SHAPES: Record<number, Shape> = {
  [UNTYPED]: (item, report) =>
    item.objectid !== ObjectId.FREE_SPACE || hasSize(item, freeSpaceHeader.byteLength, report),
  [KeyType.INODE_ITEM]: sized(inodeItem.byteLength),
  [KeyType.INODE_REF]: filledBy(inodeRefs),
  [KeyType.INODE_EXTREF]: filledBy(inodeExtrefs),
  [KeyType.XATTR_ITEM]: filledBy(dirEntries),
  [KeyType.ORPHAN_ITEM]: sized(0),
  [KeyType.DIR_LOG_ITEM]: sized(dirLogItem.byteLength),
  [KeyType.DIR_LOG_INDEX]: sized(dirLogItem.byteLength),
  [KeyType.DIR_ITEM]: filledBy(dirEntries),
  [KeyType.DIR_INDEX]: filledBy(dirEntries),
  [KeyType.EXTENT_DATA]: isFileExtent,
  [KeyType.EXTENT_CSUM]: (item, report, { fields }) =>
    isRunOf(item, CHECKSUM_TYPES[fields.csumType]!.size, report),
  [KeyType.ROOT_ITEM]: sized(rootItem.byteLength, LEGACY_ROOT_ITEM_SIZE),
  [KeyType.ROOT_BACKREF]: filledBy(rootRefs),
  [KeyType.ROOT_REF]: filledBy(rootRefs),
  [KeyType.EXTENT_ITEM]: inlineRefsFill,
  [KeyType.METADATA_ITEM]: inlineRefsFill,
  [KeyType.TREE_BLOCK_REF]: sized(0),
  [KeyType.EXTENT_DATA_REF]: sized(extentDataRef.byteLength),
  [KeyType.SHARED_BLOCK_REF]: sized(0),
  [KeyType.SHARED_DATA_REF]: sized(sharedDataRef.byteLength),
  [KeyType.BLOCK_GROUP_ITEM]: isBlockGroup,
  [KeyType.FREE_SPACE_INFO]: sized(freeSpaceInfo.byteLength),
  [KeyType.FREE_SPACE_EXTENT]: sized(0),
  [KeyType.DEV_EXTENT]: sized(devExtent.byteLength),
  [KeyType.DEV_ITEM]: sized(devItem.byteLength),
  [KeyType.CHUNK_ITEM]: isChunk,
  [KeyType.QGROUP_STATUS]: sized(qgroupStatus.byteLength, qgroupStatus.enableGeneration.start),
  [KeyType.QGROUP_INFO]: sized(qgroupInfo.byteLength),
  [KeyType.QGROUP_LIMIT]: sized(qgroupLimit.byteLength),
  [KeyType.QGROUP_RELATION]: sized(0),
  [KeyType.DEV_REPLACE]: sized(devReplace.byteLength),
  [KeyType.UUID_KEY_SUBVOL]: isUuidList,
  [KeyType.UUID_KEY_RECEIVED_SUBVOL]: isUuidList,
};

const anyShape: Shape = () => true;

const SHAPES_BY_TYPE: readonly Shape[] = Array.from(
  { length: KEY_TYPE_COUNT },
  (_, type) => SHAPES[type] ?? anyShape,
);

/** Reports why an item that lies within its leaf cannot be decoded, if it cannot. */
export function isDecodable(item: ItemView, superblock: Superblock, report: Report): boolean {
  return SHAPES_BY_TYPE[item.type]!(item, report, superblock);
}

function sized(size: number, olderSize = size): Shape {
  return (item, report) => item.size === olderSize || hasSize(item, size, report);
}

function filledBy(records: NamedRecords): Shape {
  return (item, report) => recordsFill(item, records, report);
}

function isChunk(item: ItemView, report: Report): boolean {
  if (!hasAtLeast(item, chunkItem.byteLength, report)) return false;
  return hasSize(item, chunkItemSize(chunkItem.stripeCount.get(item.view, item.at)), report);
}

function isBlockGroup(item: ItemView, report: Report, superblock: Superblock): boolean {
  const isExtended =
    superblock.hasIncompat(Incompat.REMAP_TREE) &&
    item.size === blockGroupItem.byteLength + blockGroupRemaps.byteLength;
  return isExtended || hasSize(item, blockGroupItem.byteLength, report);
}

function isUuidList(item: ItemView, report: Report): boolean {
  return isRunOf(item, uuidEntry.byteLength, report);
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
