/** The kernel's FUSE protocol, as far as a read-only filesystem needs it. Names follow <linux/fuse.h>. */
import { MIB } from "../base/numbers.ts";
import { bytes, layout, u16, u32, u64 } from "../ondisk/layout.ts";

/** From `oldestMinor` on, which Linux 3.15 has, the structures below keep their sizes. */
export const VERSION = { major: 7, minor: 39, oldestMinor: 23 } as const;
/** The most that one READ may ask for. */
export const MAX_READ = MIB;
/** With this much, a program and we seldom wait for each other. The kernel's default is 128 KiB. */
export const MAX_READAHEAD = 2 * MIB;

/** How a request can fail. */
export type Errno =
  | "EBADF"
  | "EINTR"
  | "EINVAL"
  | "EIO"
  | "EISDIR"
  | "ENAMETOOLONG"
  | "ENODATA"
  | "ENOENT"
  | "ENOSYS"
  | "ENOTDIR"
  | "ENOTTY"
  | "ENXIO"
  | "EPROTO"
  | "ERANGE"
  | "EROFS"
  | "ESTALE";

export const Opcode = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  READLINK: 5,
  OPEN: 14,
  READ: 15,
  STATFS: 17,
  RELEASE: 18,
  GETXATTR: 22,
  LISTXATTR: 23,
  INIT: 26,
  OPENDIR: 27,
  READDIR: 28,
  RELEASEDIR: 29,
  INTERRUPT: 36,
  DESTROY: 38,
  IOCTL: 39,
  BATCH_FORGET: 42,
  READDIRPLUS: 44,
  LSEEK: 46,
  STATX: 52,
} as const;

/** The kernel sends these only if someone remounts the filesystem for writing. */
export const WritingOpcode = {
  SETATTR: 4,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  WRITE: 16,
  SETXATTR: 21,
  REMOVEXATTR: 24,
  CREATE: 35,
  FALLOCATE: 43,
  RENAME2: 45,
  TMPFILE: 51,
} as const;

export const InitFlag = {
  ASYNC_READ: 1 << 0,
  DO_READDIRPLUS: 1 << 13,
  PARALLEL_DIROPS: 1 << 18,
  POSIX_ACL: 1 << 20,
  MAX_PAGES: 1 << 22,
} as const;

export const FOPEN_KEEP_CACHE = 1 << 1;
export const O_ACCMODE = 3;
export const Whence = { SEEK_DATA: 3, SEEK_HOLE: 4 } as const;
export const StatxMask = { BASIC_STATS: 0x7ff, BTIME: 0x800 } as const;
/** Each record of a listing is padded to this. */
export const DIRENT_ALIGNMENT = 8;

export const inHeader = layout({
  length: u32,
  opcode: u32,
  unique: u64,
  nodeid: u64,
  uid: u32,
  gid: u32,
  pid: u32,
  padding: u32,
});
/** The error is a negated errno. */
export const outHeader = layout({ length: u32, error: u32, unique: u64 });

export const initIn = layout({ major: u32, minor: u32, maxReadahead: u32, flags: u32 });
export const initOut = layout({
  major: u32,
  minor: u32,
  maxReadahead: u32,
  flags: u32,
  maxBackground: u16,
  congestionThreshold: u16,
  maxWrite: u32,
  timeGranularity: u32,
  maxPages: u16,
  unused: bytes(34),
});

export const attr = layout({
  ino: u64,
  size: u64,
  blocks: u64,
  atime: u64,
  mtime: u64,
  ctime: u64,
  atimensec: u32,
  mtimensec: u32,
  ctimensec: u32,
  mode: u32,
  nlink: u32,
  uid: u32,
  gid: u32,
  rdev: u32,
  blksize: u32,
  flags: u32,
});
export const attrOut = layout({ attrValid: u64, unused: u64, attr });
export const entryOut = layout({
  nodeid: u64,
  generation: u64,
  entryValid: u64,
  attrValid: u64,
  unused: u64,
  attr,
});

const statxTime = layout({ seconds: u64, nanoseconds: u32, unused: u32 });
export const statxOut = layout({
  attrValid: u64,
  unused: bytes(24),
  mask: u32,
  blksize: u32,
  attributes: u64,
  nlink: u32,
  uid: u32,
  gid: u32,
  mode: u32,
  ino: u64,
  size: u64,
  blocks: u64,
  attributesMask: u64,
  atime: statxTime,
  btime: statxTime,
  ctime: statxTime,
  mtime: statxTime,
  rdevMajor: u32,
  rdevMinor: u32,
  spare: bytes(120),
});

export const statfsOut = layout({
  blocks: u64,
  bfree: u64,
  bavail: u64,
  files: u64,
  ffree: u64,
  bsize: u32,
  namelen: u32,
  frsize: u32,
  spare: bytes(28),
});

/** The name follows. `offset` is where a listing goes on after this record. */
export const dirent = layout({ ino: u64, offset: u64, nameLength: u32, type: u32 });

export const forgetIn = layout({ lookups: u64 });
/** `count` of `forgetOne` follow. */
export const batchForgetIn = layout({ count: u32, unused: u32 });
export const forgetOne = layout({ nodeid: u64, lookups: u64 });
export const interruptIn = layout({ unique: u64 });
export const openIn = layout({ flags: u32 });
export const openOut = layout({ handle: u64, flags: u32, padding: u32 });
export const releaseIn = layout({ handle: u64 });
export const readIn = layout({ handle: u64, offset: u64, size: u32 });
export const lseekIn = layout({ handle: u64, offset: u64, whence: u32 });
export const lseekOut = layout({ offset: u64 });
/** Of GETXATTR, whose name follows, and of LISTXATTR. Also their answer if the size is 0. */
export const xattrSize = layout({ size: u32, padding: u32 });
