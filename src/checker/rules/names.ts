/** The items that hold names. No finding quotes one, so that --hide-names can print them all. */
import { sameBytesAt } from "../../base/bytes.ts";
import {
  dirEntries,
  dirEntry,
  ENCRYPTED_NAME,
  FileType,
  FIRST_DIR_INDEX,
  inodeExtref,
  inodeExtrefs,
  inodeRefs,
  MAX_NAME_LENGTH,
} from "../../ondisk/file-items.ts";
import { extrefHashAt, nameHashAt } from "../../ondisk/key-hashes.ts";
import { isSubvolumeId, KeyType, ObjectId } from "../../ondisk/key.ts";
import type { NamedRecords } from "../../ondisk/named-records.ts";
import { rootRefs } from "../../ondisk/root-items.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { checkFollowsInode } from "./inodes.ts";
import { isOrdinaryObjectId, type ItemCheck } from "./item-check.ts";

const SLASH = 0x2f;
const DOT = 0x2e;
const { location } = dirEntry;

export function checkInodeRef(item: ItemView, check: ItemCheck): void {
  checkFollowsInode(item, check);
  // A root directory is its own parent, under the name "..".
  if (item.offset === item.objectid) return;
  for (let at = item.at; at < item.end; at = inodeRefs.next(item.view, at)) {
    checkFileName(item, inodeRefs, at, check);
  }
}

export function checkInodeExtref(item: ItemView, check: ItemCheck): void {
  const { view } = item;
  checkFollowsInode(item, check);
  for (let at = item.at; at < item.end; at = inodeExtrefs.next(view, at)) {
    checkFileName(item, inodeExtrefs, at, check);
    const parent = inodeExtref.parent.low(view, at);
    const length = inodeExtrefs.nameLength(view, at);
    check.offsetIs(extrefHashAt(parent, view, at + inodeExtrefs.headerSize, length), "extref-hash");
  }
}

export function checkDirItem(item: ItemView, check: ItemCheck): void {
  checkFollowsInode(item, check);
  for (let at = item.at; at < item.end; at = dirEntries.next(item.view, at)) {
    checkEntry(item, at, check);
    checkHashedName(item, at, check);
  }
}

export function checkDirIndex(item: ItemView, check: ItemCheck): void {
  checkFollowsInode(item, check);
  if (item.offset < FIRST_DIR_INDEX) check.wrongOffset(`at least ${FIRST_DIR_INDEX}`, "item-value");
  checkEntry(item, item.at, check);
  checkSingleRecord(item, dirEntries, check);
}

export function checkXattr(item: ItemView, check: ItemCheck): void {
  const { view } = item;
  checkFollowsInode(item, check);
  for (let at = item.at; at < item.end; at = dirEntries.next(view, at)) {
    const type = dirEntry.type.get(view, at) & ~ENCRYPTED_NAME;
    if (type !== FileType.XATTR) check.wrong("entry-invalid", "the type", type, FileType.XATTR);
    // An xattr leads nowhere, so its location is all zeros.
    if (location.objectid.get(view, at) !== 0) {
      check.wrongField("entry-invalid", "the location's objectid", location.objectid, 0, at);
    }
    if (location.type.get(view, at) !== 0) {
      check.wrong("entry-invalid", "the location's type", location.type.get(view, at), 0);
    }
    checkLocationOffset(item, at, check);
    checkNameLength(dirEntries.nameLength(view, at), check);
    checkHashedName(item, at, check);
  }
}

/** ROOT_REF and ROOT_BACKREF tie two subvolumes together, under one name. */
export function checkRootRef(item: ItemView, check: ItemCheck): void {
  if (!isSubvolumeId(item.objectid)) check.wrongObjectid("a subvolume's id", "item-value");
  if (!isSubvolumeId(item.offset)) check.wrongOffset("a subvolume's id", "item-value");
  checkFileName(item, rootRefs, item.at, check);
  checkSingleRecord(item, rootRefs, check);
}

/** A directory entry has a file's type, a name, no data, and leads to an inode or a subvolume. */
function checkEntry(item: ItemView, at: number, check: ItemCheck): void {
  const { view } = item;
  const flaggedType = dirEntry.type.get(view, at);
  const type = flaggedType & ~ENCRYPTED_NAME;
  if (type < FileType.FILE || type > FileType.SYMLINK) {
    check.wrong("entry-invalid", "the type", type, `${FileType.FILE} to ${FileType.SYMLINK}`);
  }
  const dataLength = dirEntries.dataLength(view, at);
  if (dataLength !== 0) check.wrong("entry-invalid", "the data length", dataLength, 0);
  if (flaggedType === type) checkFileName(item, dirEntries, at, check);
  else checkNameLength(dirEntries.nameLength(view, at), check);
  checkLocation(item, at, check);
}

function checkLocation(item: ItemView, at: number, check: ItemCheck): void {
  const type = location.type.get(item.view, at);
  const target = location.objectid.signed(item.view, at);
  let expected: string | undefined;
  if (type === KeyType.INODE_ITEM) {
    if (!isOrdinaryObjectId(target) && target !== ObjectId.ROOT_TREE_DIR) {
      expected = "an inode number";
    }
    checkLocationOffset(item, at, check);
  } else if (type === KeyType.ROOT_ITEM) {
    if (!isSubvolumeId(target)) expected = "a subvolume's id";
  } else {
    const isDirectory = dirEntry.type.get(item.view, at) === FileType.DIR;
    const either = `${KeyType.INODE_ITEM} (an inode) or ${KeyType.ROOT_ITEM} (a subvolume)`;
    check.wrong(
      "entry-invalid",
      "the location's type",
      type,
      isDirectory ? either : KeyType.INODE_ITEM,
    );
  }
  if (expected) {
    check.wrongField("entry-invalid", "the location's objectid", location.objectid, expected, at);
  }
}

function checkLocationOffset(item: ItemView, at: number, check: ItemCheck): void {
  if (location.offset.get(item.view, at) === 0) return;
  check.wrongField("entry-invalid", "the location's offset", location.offset, 0, at);
}

/** The names in one item all have the key's hash, and no two are the same. */
function checkHashedName(item: ItemView, at: number, check: ItemCheck): void {
  const { view } = item;
  const { bytes } = item.leaf;
  const { headerSize } = dirEntries;
  const length = dirEntries.nameLength(view, at);
  check.offsetIs(nameHashAt(view, at + headerSize, length), "name-hash");
  for (let other = item.at; other < at; other = dirEntries.next(view, other)) {
    if (dirEntries.nameLength(view, other) !== length) continue;
    if (!sameBytesAt(bytes, other + headerSize, bytes, at + headerSize, length)) continue;
    check.report("name-repeated", { found: "the same name twice", expected: "each name once" });
    return;
  }
}

function checkSingleRecord(item: ItemView, records: NamedRecords, check: ItemCheck): void {
  const expected = records.next(item.view, item.at) - item.at;
  if (item.size !== expected) check.report("record-surplus", { found: item.size, expected });
}

function checkNameLength(found: number, check: ItemCheck): void {
  if (found > 0 && found <= MAX_NAME_LENGTH) return;
  check.wrong("name-length", "a name's length", found, `1 to ${MAX_NAME_LENGTH}`);
}

function checkFileName(item: ItemView, records: NamedRecords, at: number, check: ItemCheck): void {
  const length = records.nameLength(item.view, at);
  checkNameLength(length, check);
  const found = flawOfName(item.leaf.bytes, at + records.headerSize, length);
  if (found) check.report("name-illegal", { found, expected: "a name that a path can hold" });
}

export function flawOfName(bytes: Uint8Array, start: number, length: number): string | undefined {
  const end = start + length;
  for (let at = start; at < end; at++) {
    if (bytes[at] === SLASH) return "a name with a slash";
    if (bytes[at] === 0) return "a name with a zero byte";
  }
  const isDots = (length === 1 || length === 2) && bytes[start] === DOT && bytes[end - 1] === DOT;
  return isDots ? "a name of one or two dots" : undefined;
}
