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
import { isProven, PROVEN, type Tree, type Trust } from "../volume/tree.ts";
import { sizeByData } from "./values/file-size.ts";
import { likelyFileType } from "./values/file-type.ts";
import type { InodeCorrector } from "./values/inode-corrector.ts";
import type { Verdict } from "./verdict.ts";

const MINOR_BITS = 20;
const MINOR_MASK = (1 << MINOR_BITS) - 1;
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
  /** Set if the tree is current, so that the rest of the filesystem bears on it. */
  readonly corrector?: InodeCorrector;
}

export interface Inode {
  readonly number: number;
  /** A FileType; UNKNOWN if nothing is left to restore. */
  readonly type: number;
  readonly size: number;
  /** Undefined if the inode item is lost. */
  readonly attributes: Attributes | undefined;
  readonly xattrs: readonly Xattr[];
  /** Set if its items had to be worked out. */
  readonly isCorrected?: boolean;
}

/**
 * Reads an inode, or what its other items tell of it. `statedType` is the FileType that its
 * directory entry gives.
 */
export function readInode(
  { tree, corrector }: InodeSource,
  number: number,
  statedType: number,
  verdict: Verdict,
): Inode {
  const item = inodeAndXattrs(tree, number, verdict);
  const { xattrs } = item;
  let { attributes, trust } = item;
  let correction;
  if (corrector && needsCorrection(corrector, number, statedType, item)) {
    correction = corrector.correctionOf(number);
    ({ attributes, trust } = inodeAndXattrs((tree = correction.tree), number, verdict));
  }
  if (trust.suspect) verdict.add("inode-suspect");
  verdict.addDoubt(item.trust.doubt);
  verdict.addDoubt(trust.doubt);

  const own = attributes && fileTypeOfMode(attributes.mode);
  const type = own && own === statedType ? own : likelyFileType(tree, number, own, statedType);
  if (type === FileType.UNKNOWN) verdict.add("nothing-left");
  else if (!attributes) verdict.add("inode-lost");
  else if (type !== own) verdict.add("inode-suspect");

  let size =
    type === FileType.FILE || type === FileType.SYMLINK ? (attributes?.size ?? Infinity) : 0;
  if (!Number.isSafeInteger(size)) {
    if (attributes && type === FileType.FILE) verdict.add("cut-short", TOO_LARGE);
    size =
      corrector && correction
        ? sizeByData(corrector.evidence, correction.extents)
        : endOfData(tree, number);
  }
  return { number, type, size, attributes, xattrs, isCorrected: correction !== undefined };
}

interface InodeItems {
  readonly attributes: Attributes | undefined;
  /** Of the inode item. */
  readonly trust: Trust;
  readonly xattrs: readonly Xattr[];
}

function needsCorrection(
  corrector: InodeCorrector,
  number: number,
  statedType: number,
  { attributes, trust }: InodeItems,
): boolean {
  if (!attributes) return statedType !== FileType.DIR;
  const { mode, size, nbytes, flags } = attributes;
  const type = fileTypeOfMode(mode);
  if (trust.suspect || (statedType !== FileType.UNKNOWN && type !== statedType)) return true;
  if (type !== FileType.FILE) return false;
  return corrector.evidence.isStandIn(trust) || corrector.questions(number, size, nbytes, flags);
}

function inodeAndXattrs(tree: Tree, number: number, verdict: Verdict): InodeItems {
  let attributes: Attributes | undefined;
  let trust = PROVEN;
  const xattrs: Xattr[] = [];
  let cursor = tree.items(keysOf(number, KeyType.INODE_ITEM, KeyType.XATTR_ITEM));
  let references = 0;
  while (cursor.next()) {
    const { item } = cursor;
    if (item.type === KeyType.INODE_ITEM) {
      attributes = attributesIn(item);
      if (!isProven(cursor)) trust = { doubt: cursor.doubt, suspect: cursor.suspect };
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
  return { attributes, trust, xattrs };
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
    minor: device & MINOR_MASK,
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

/** Where the last extent ends that is not just preallocated. */
function endOfData(tree: Tree, number: number): number {
  let last = 0;
  for (const cursor = tree.items(keysOf(number, KeyType.EXTENT_DATA)); cursor.next();) {
    const end = endInFile(cursor.item);
    if (!isPreallocated(cursor.item) && Number.isSafeInteger(end)) last = end;
  }
  return last;
}
