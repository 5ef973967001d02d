/** Items and superblocks as plain data, made from the field tables. 64-bit values are decimal strings. */
import { formatUuid, toHex } from "../base/bytes.ts";
import { pathFields } from "../base/wording.ts";
import { isInline } from "../ondisk/file-extents.ts";
import { KeyType, ObjectId, UNTYPED, type Key } from "../ondisk/key.ts";
import type { Field, Layout } from "../ondisk/layout.ts";
import type { NamedRecords } from "../ondisk/named-records.ts";
import { backupRoot, superblockLayout, type Superblock } from "../ondisk/superblock.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { TextOptions } from "./item-printer.ts";
import { formatKeyType } from "./key-text.ts";
import * as devices from "../ondisk/device-items.ts";
import * as extents from "../ondisk/extent-items.ts";
import * as files from "../ondisk/file-items.ts";
import * as roots from "../ondisk/root-items.ts";

export type Plain = string | number | Plain[] | PlainRecord;
export type PlainRecord = { [name: string]: Plain | undefined };

type Table = Pick<Layout, "fields" | "byteLength">;
type Decoder = (item: ItemView, options: TextOptions) => PlainRecord;

const FILLER = new Set(["reserved", "unused", "padding"]);

export function keyFields({ objectid, type, offset }: Key): PlainRecord {
  return { objectid: String(objectid), type, offset: String(offset) };
}

/** The fields of a structure that lie before `end`, so an older, shorter form lacks its last ones. */
export function fieldsOf(table: Table, view: DataView, at: number, end: number): PlainRecord {
  const record: PlainRecord = {};
  for (const [name, field] of table.fields) {
    if (at + field.start + field.byteLength > end) break;
    if (!FILLER.has(name)) record[name] = valueOf(name, field, view, at);
  }
  return record;
}

/** The item must be one that can be decoded. It has no fields if its type has no known content. */
export function itemFields(item: ItemView, options: TextOptions): PlainRecord {
  return DECODERS[item.type]?.(item, options) ?? {};
}

export function superblockFields(superblock: Superblock, checksumSize: number): PlainRecord {
  const { view, bytes, fields } = superblock;
  const { path: label, pathBytes: labelBytes } = pathFields(superblock.label);
  const { start, byteLength } = superblockLayout.backupRoots;
  return {
    ...fieldsOf(superblockLayout, view, 0, bytes.length),
    csum: toHex(fields.csum.subarray(0, checksumSize)),
    magic: Buffer.from(fields.magic).toString("latin1"),
    label,
    labelBytes,
    sysChunkArray: superblock.systemChunks().entries.map(({ key, at, size }) => ({
      key: keyFields(key),
      fields: chunkFields({ view, at, end: at + size }),
    })),
    backupRoots: runOf(backupRoot, view, start, start + byteLength),
  };
}

function valueOf(name: string, field: Field, view: DataView, at: number): Plain {
  if ("fields" in field) return fieldsOf(field as Layout, view, at, Infinity);
  const value = field.read(view, at);
  if (value instanceof Uint8Array) {
    return /uuid|fsid/i.test(name) ? formatUuid(value) : toHex(value);
  }
  return typeof value === "number" ? value : String(value);
}

function runOf(table: Table, view: DataView, start: number, end: number): PlainRecord[] {
  return Array.from({ length: Math.floor((end - start) / table.byteLength) }, (_, index) =>
    fieldsOf(table, view, start + index * table.byteLength, end),
  );
}

function single(table: Table): Decoder {
  return ({ view, at, end }) => fieldsOf(table, view, at, end);
}

/** For the key types whose content depends on the object id. */
function onlyFor(objectid: number, table: Table): Decoder {
  return (item, options) => (item.objectid === objectid ? single(table)(item, options) : {});
}

function run(table: Table): Decoder {
  return ({ view, at, end }) => ({ entries: runOf(table, view, at, end) });
}

function named(records: NamedRecords, header: Table): Decoder {
  return ({ view, at: start, end }, { hideNames }) => {
    const entries = [];
    for (let at = start; at < end; at = records.next(view, at)) {
      const entry = fieldsOf(header, view, at, end);
      entries.push(entry);
      if (hideNames) continue;
      ({ path: entry.name, pathBytes: entry.nameBytes } = pathFields(records.name(view, at)));
      if (records.dataLength(view, at) === 0) continue;
      ({ path: entry.data, pathBytes: entry.dataBytes } = pathFields(records.data(view, at)));
    }
    return { entries };
  };
}

function fileExtentFields({ view, at, end, size }: ItemView): PlainRecord {
  const { fileExtent, INLINE_DATA_START } = files;
  if (!isInline({ view, at })) {
    return fieldsOf(fileExtent, view, at, end);
  }
  const head = fieldsOf(fileExtent, view, at, at + INLINE_DATA_START);
  return { ...head, inlineSize: size - INLINE_DATA_START };
}

function extentFields(item: ItemView): PlainRecord {
  const { view, end } = item;
  const record = fieldsOf(extents.extentItem, view, item.at, end);
  const afterHeader = item.at + extents.extentItem.byteLength;
  let at = extents.firstInlineRef(item);
  if (at > afterHeader) record.block = fieldsOf(extents.treeBlockInfo, view, afterHeader, end);
  const references = [];
  for (; at < end; at += extents.inlineRefSize(extents.inlineRef.type.get(view, at))) {
    const type = extents.inlineRef.type.get(view, at);
    const table =
      type === KeyType.SHARED_DATA_REF ? extents.inlineSharedDataRef : extents.inlineRef;
    const fields = fieldsOf(
      type === KeyType.EXTENT_DATA_REF ? extents.inlineDataRef.ref : table,
      view,
      at,
      end,
    );
    references.push({ ...fields, type: formatKeyType(type) });
  }
  return { ...record, references };
}

function chunkFields({ view, at, end }: Pick<ItemView, "view" | "at" | "end">): PlainRecord {
  const stripes = runOf(devices.chunkStripe, view, at + devices.chunkItem.byteLength, end);
  return { ...fieldsOf(devices.chunkItem, view, at, end), stripes };
}

function checksumFields(item: ItemView, options: TextOptions): PlainRecord {
  const { checksumSize, sectorSize, itemChecksums } = options;
  const count = item.size / checksumSize;
  const checksumAt = (_: unknown, index: number): string =>
    toHex(item.data().subarray(index * checksumSize, (index + 1) * checksumSize));
  return {
    length: String(count * sectorSize),
    checksums: itemChecksums ? Array.from({ length: count }, checksumAt) : undefined,
  };
}

const DECODERS: Readonly<Partial<Record<number, Decoder>>> = {
  [UNTYPED]: onlyFor(ObjectId.FREE_SPACE, roots.freeSpaceHeader),
  [KeyType.INODE_ITEM]: single(files.inodeItem),
  [KeyType.INODE_REF]: named(files.inodeRefs, files.inodeRef),
  [KeyType.INODE_EXTREF]: named(files.inodeExtrefs, files.inodeExtref),
  [KeyType.XATTR_ITEM]: named(files.dirEntries, files.dirEntry),
  [KeyType.VERITY_DESC_ITEM]: (item, options) =>
    item.offset === 0 ? single(files.verityDescriptor)(item, options) : {},
  [KeyType.DIR_LOG_ITEM]: single(files.dirLogItem),
  [KeyType.DIR_LOG_INDEX]: single(files.dirLogItem),
  [KeyType.DIR_ITEM]: named(files.dirEntries, files.dirEntry),
  [KeyType.DIR_INDEX]: named(files.dirEntries, files.dirEntry),
  [KeyType.EXTENT_DATA]: fileExtentFields,
  [KeyType.EXTENT_CSUM]: checksumFields,
  [KeyType.ROOT_ITEM]: single(roots.rootItem),
  [KeyType.ROOT_BACKREF]: named(roots.rootRefs, roots.rootRef),
  [KeyType.ROOT_REF]: named(roots.rootRefs, roots.rootRef),
  [KeyType.EXTENT_ITEM]: extentFields,
  [KeyType.METADATA_ITEM]: extentFields,
  [KeyType.EXTENT_DATA_REF]: single(extents.extentDataRef),
  [KeyType.SHARED_DATA_REF]: single(extents.sharedDataRef),
  [KeyType.BLOCK_GROUP_ITEM]: single(extents.blockGroupItem),
  [KeyType.FREE_SPACE_INFO]: single(extents.freeSpaceInfo),
  [KeyType.DEV_EXTENT]: single(devices.devExtent),
  [KeyType.DEV_ITEM]: single(devices.devItem),
  [KeyType.CHUNK_ITEM]: chunkFields,
  [KeyType.RAID_STRIPE]: run(devices.raidStride),
  [KeyType.REMAP]: single(devices.remapItem),
  [KeyType.REMAP_BACKREF]: single(devices.remapItem),
  [KeyType.QGROUP_STATUS]: single(roots.qgroupStatus),
  [KeyType.QGROUP_INFO]: single(roots.qgroupInfo),
  [KeyType.QGROUP_LIMIT]: single(roots.qgroupLimit),
  [KeyType.TEMPORARY_ITEM]: onlyFor(ObjectId.BALANCE, roots.balanceItem),
  [KeyType.PERSISTENT_ITEM]: onlyFor(ObjectId.DEV_STATS, devices.devStats),
  [KeyType.DEV_REPLACE]: single(devices.devReplace),
  [KeyType.UUID_KEY_SUBVOL]: run(roots.uuidEntry),
  [KeyType.UUID_KEY_RECEIVED_SUBVOL]: run(roots.uuidEntry),
};
