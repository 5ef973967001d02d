import type { ByteString } from "../base/byte-string.ts";
import type { Timestamp } from "../base/platform.ts";
import { endInFile, isPreallocated } from "../ondisk/file-extents.ts";
import {
  dirEntries,
  FileType,
  fileTypeOfMode,
  InodeFlag,
  inodeItem,
  MODE_PERMISSION_MASK,
  type timespec,
} from "../ondisk/file-items.ts";
import { keysOf, KeyType, rangesOverlap } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { Tree } from "../volume/tree.ts";
import type { ExtentRegister } from "./extent-register.ts";
import type { Verdict } from "./verdict.ts";

const MINOR_BITS = 20;
const TOO_LARGE = "its size is beyond 8 PiB, so it ends with its last data below that";

export interface Xattr {
  readonly name: ByteString;
  readonly value: Uint8Array;
}

/** Those that a copy of a file can be given. */
export interface PosixAttributes {
  readonly permissions: number;
  readonly uid: number;
  readonly gid: number;
  readonly accessed: Timestamp;
  readonly modified: Timestamp;
  readonly major: number;
  readonly minor: number;
}

/** What an inode item states. */
export interface Attributes extends PosixAttributes {
  /** With the type's bits. */
  readonly mode: number;
  readonly changed: Timestamp;
  readonly created: Timestamp;
  /** The transactions that made it, and that last changed it. */
  readonly generation: number;
  readonly transid: number;
  /** Counts its changes, for NFS. */
  readonly sequence: number;
  /** InodeFlag bits, and InodeReadOnlyFlag bits. */
  readonly flags: number;
  readonly readOnlyFlags: number;
  /** As stated; for a directory, twice the length of its names. */
  readonly size: number;
  readonly links: number;
  /** The bytes of its extents, without holes. */
  readonly nbytes: number;
  readonly hasChecksums: boolean;
}

/** An inode is read for each of its names, so with many names it pays to seek past them. */
const MOST_REFERENCES_PASSED = 16;

/** What reading an inode and its extents takes of a subvolume. */
export interface InodeSource {
  readonly tree: Tree;
  readonly register?: ExtentRegister;
}

export interface Inode {
  readonly number: number;
  /** A FileType; UNKNOWN if nothing is left to restore. */
  readonly type: number;
  readonly size: number;
  /** Undefined if the inode item is lost. */
  readonly attributes: Attributes | undefined;
  readonly xattrs: readonly Xattr[];
}

/**
 * Reads an inode, or what its other items tell of it. `statedType` is the FileType that its
 * directory entry gives.
 */
export function readInode(
  { tree }: InodeSource,
  number: number,
  statedType: number,
  verdict: Verdict,
): Inode {
  let attributes: Attributes | undefined;
  let type: number = FileType.UNKNOWN;
  let size = Infinity;
  const xattrs: Xattr[] = [];
  let cursor = tree.items(keysOf(number, KeyType.INODE_ITEM, KeyType.XATTR_ITEM));
  let references = 0;
  while (cursor.next()) {
    const { item } = cursor;
    if (item.type === KeyType.INODE_ITEM) {
      attributes = attributesIn(item);
      type = fileTypeOfMode(attributes.mode);
      size = attributes.size;
      if (cursor.suspect) verdict.add("inode-suspect");
      verdict.addDoubt(cursor.doubt);
    } else if (item.type === KeyType.XATTR_ITEM) {
      xattrs.push(...xattrsIn(item));
      if (cursor.suspect) verdict.add("xattrs-lost", "an extended attribute is damaged");
      verdict.addDoubt(cursor.doubt);
    } else if (++references === MOST_REFERENCES_PASSED) {
      cursor = tree.items(keysOf(number, KeyType.XATTR_ITEM));
    }
  }
  if (cursor.gaps.some((gap) => rangesOverlap(gap, keysOf(number, KeyType.XATTR_ITEM)))) {
    verdict.add("xattrs-lost");
  }
  if (type !== statedType || type === FileType.UNKNOWN || !Number.isSafeInteger(size)) {
    const content = contentOf(tree, number);
    const likelyType = typeByContent(content, type, statedType, attributes !== undefined);
    if (likelyType === FileType.UNKNOWN) verdict.add("nothing-left");
    else if (!attributes) verdict.add("inode-lost");
    else if (likelyType !== type) verdict.add("inode-suspect");
    type = likelyType;
    if (!Number.isSafeInteger(size)) {
      if (attributes && type === FileType.FILE) verdict.add("cut-short", TOO_LARGE);
      size = content.end;
    }
  }
  const hasContent = type === FileType.FILE || type === FileType.SYMLINK;
  return { number, type, size: hasContent ? size : 0, attributes, xattrs };
}

/** A directory that the filesystem has no inode for. */
export function madeUpDirectory(): Inode {
  return { number: 0, type: FileType.DIR, size: 0, attributes: undefined, xattrs: [] };
}

function timeIn(field: typeof timespec, view: DataView, at: number): Timestamp {
  return { seconds: field.seconds.signed(view, at), nanoseconds: field.nanoseconds.get(view, at) };
}

function attributesIn({ view, at }: ItemView): Attributes {
  const mode = inodeItem.mode.get(view, at);
  const flags = inodeItem.flags.low(view, at);
  const device = inodeItem.rdev.low(view, at);
  return {
    mode,
    permissions: mode & MODE_PERMISSION_MASK,
    uid: inodeItem.uid.get(view, at),
    gid: inodeItem.gid.get(view, at),
    accessed: timeIn(inodeItem.atime, view, at),
    modified: timeIn(inodeItem.mtime, view, at),
    changed: timeIn(inodeItem.ctime, view, at),
    created: timeIn(inodeItem.otime, view, at),
    generation: inodeItem.generation.get(view, at),
    transid: inodeItem.transid.get(view, at),
    sequence: inodeItem.sequence.get(view, at),
    flags,
    readOnlyFlags: inodeItem.flags.high(view, at),
    size: inodeItem.size.get(view, at),
    links: inodeItem.nlink.get(view, at),
    nbytes: inodeItem.nbytes.get(view, at),
    hasChecksums: (flags & InodeFlag.NODATASUM) === 0,
    major: device >>> MINOR_BITS,
    minor: device % 2 ** MINOR_BITS,
  };
}

function xattrsIn({ view, at: start, end }: ItemView): Xattr[] {
  const xattrs = [];
  for (let at = start; at < end; at = dirEntries.next(view, at)) {
    const name = dirEntries.name(view, at).toString("latin1");
    xattrs.push({ name, value: dirEntries.data(view, at) });
  }
  return xattrs;
}

interface Content {
  hasEntries: boolean;
  hasExtents: boolean;
  /** Where the last written extent ends. */
  end: number;
}

function contentOf(tree: Tree, number: number): Content {
  const content = { hasEntries: false, hasExtents: false, end: 0 };
  const cursor = tree.items(keysOf(number, KeyType.DIR_ITEM, KeyType.EXTENT_DATA));
  while (cursor.next()) {
    const { item } = cursor;
    const { type } = item;
    if (type === KeyType.DIR_ITEM || type === KeyType.DIR_INDEX) content.hasEntries = true;
    if (type !== KeyType.EXTENT_DATA) continue;
    content.hasExtents = true;
    const end = endInFile(item);
    if (!isPreallocated(item) && Number.isSafeInteger(end)) content.end = end;
  }
  return content;
}

/** Where the mode and the directory entry disagree, or are lost, the inode's items decide. */
function typeByContent(content: Content, own: number, stated: number, hasItem: boolean): number {
  if (content.hasExtents) {
    const claim = [own, stated].find((type) => type === FileType.FILE || type === FileType.SYMLINK);
    if (claim !== undefined || !content.hasEntries) return claim ?? FileType.FILE;
  }
  if (content.hasEntries) return FileType.DIR;
  if (own !== FileType.UNKNOWN) return own;
  if (stated === FileType.DIR) return stated;
  return hasItem ? FileType.FILE : FileType.UNKNOWN;
}
