/** The items of a subvolume's tree. */
import { diskKey } from "./key.ts";
import { bytes, layout, u16, u32, u64, u8 } from "./layout.ts";
import { NamedRecords } from "./named-records.ts";

export const MAX_NAME_LENGTH = 255;
/** Indexes 0 and 1 stand for "." and "..". */
export const FIRST_DIR_INDEX = 2;

export const timespec = layout({ seconds: u64, nanoseconds: u32 });

export const inodeItem = layout({
  generation: u64,
  transid: u64,
  size: u64,
  nbytes: u64,
  blockGroup: u64,
  nlink: u32,
  uid: u32,
  gid: u32,
  mode: u32,
  rdev: u64,
  flags: u64,
  sequence: u64,
  reserved: bytes(32),
  atime: timespec,
  ctime: timespec,
  mtime: timespec,
  otime: timespec,
});

/** The low half of an inode's flags. */
export const InodeFlag = {
  NODATASUM: 1 << 0,
  NODATACOW: 1 << 1,
  READONLY: 1 << 2,
  NOCOMPRESS: 1 << 3,
  PREALLOC: 1 << 4,
  SYNC: 1 << 5,
  IMMUTABLE: 1 << 6,
  APPEND: 1 << 7,
  NODUMP: 1 << 8,
  NOATIME: 1 << 9,
  DIRSYNC: 1 << 10,
  COMPRESS: 1 << 11,
  ROOT_ITEM_INIT: 2 ** 31,
} as const;

/** The high half, which a kernel that does not know a bit may still mount read-only. */
export const InodeReadOnlyFlag = { VERITY: 1 << 0 } as const;

/** The type in a directory entry. */
export const FileType = {
  UNKNOWN: 0,
  FILE: 1,
  DIR: 2,
  CHRDEV: 3,
  BLKDEV: 4,
  FIFO: 5,
  SOCK: 6,
  SYMLINK: 7,
  XATTR: 8,
} as const;

export const ENCRYPTED_NAME = 0x80;
export const MODE_TYPE_MASK = 0o170000;
export const MODE_PERMISSION_MASK = 0o7777;

/** The type bits of a mode, by FileType. */
const MODE_TYPES = [0, 0o100000, 0o040000, 0o020000, 0o060000, 0o010000, 0o140000, 0o120000];

const MODE_TYPE_SHIFT = 12;
const FILE_TYPES = Uint8Array.from({ length: (MODE_TYPE_MASK >> MODE_TYPE_SHIFT) + 1 }, (_, bits) =>
  Math.max(MODE_TYPES.indexOf(bits << MODE_TYPE_SHIFT), FileType.UNKNOWN),
);

export function fileTypeOfMode(mode: number): number {
  return FILE_TYPES[(mode & MODE_TYPE_MASK) >> MODE_TYPE_SHIFT]!;
}

export function modeOfFileType(type: number): number {
  return MODE_TYPES[type] ?? 0;
}

export const inodeRef = layout({ index: u64, nameLength: u16 });
export const inodeExtref = layout({ parent: u64, index: u64, nameLength: u16 });

/** The record of DIR_ITEM, DIR_INDEX and XATTR_ITEM. Only an xattr has data after its name. */
export const dirEntry = layout({
  location: diskKey,
  transid: u64,
  dataLength: u16,
  nameLength: u16,
  type: u8,
});

export const inodeRefs = new NamedRecords(inodeRef);
export const inodeExtrefs = new NamedRecords(inodeExtref);
export const dirEntries = new NamedRecords(dirEntry);

export const dirLogItem = layout({ end: u64 });

export const ExtentType = { INLINE: 0, REGULAR: 1, PREALLOC: 2 } as const;

export const fileExtent = layout({
  generation: u64,
  ramBytes: u64,
  compression: u8,
  encryption: u8,
  otherEncoding: u16,
  type: u8,
  diskBytenr: u64,
  diskNumBytes: u64,
  offset: u64,
  numBytes: u64,
});

/** An inline extent's data takes the place of the four fields that describe a regular one. */
export const INLINE_DATA_START = fileExtent.diskBytenr.start;

export const verityDescriptor = layout({ size: u64, reserved: bytes(16), encryption: u8 });
