/** What `stat` and `statfs` show. */
import { createHash } from "node:crypto";
import { roundUp } from "../base/numbers.ts";
import type { Timestamp } from "../base/platform.ts";
import type { ContentReader } from "../files/content.ts";
import type { PosixAttributes } from "../files/inode.ts";
import type { Entry } from "../files/namespace.ts";
import { devicesOf } from "../inspect/devices.ts";
import type { Inspection } from "../inspect/inspection.ts";
import { poolsOf, totalsOf } from "../inspect/space.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { FileType, modeOfFileType } from "../ondisk/file-items.ts";
import { TreeId } from "../ondisk/key.ts";
import { OPEN_FOLDER, PRIVATE_FILE } from "../restore/destination.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";

const BLOCK_SIZE = 512;
const INODE_BITS = 40;
const SUBVOLUME_BITS = 22;
/** Marks an inode number that is a hash. It stays below 2^63, since programs print it signed. */
const HASHED = 1n << BigInt(INODE_BITS + SUBVOLUME_BITS);
const EPOCH: Timestamp = { seconds: 0, nanoseconds: 0 };

export interface Stat {
  readonly ino: bigint;
  readonly mode: number;
  readonly size: number;
  /** Of 512 bytes. */
  readonly blocks: number;
  readonly blksize: number;
  readonly nlink: number;
  readonly attributes: PosixAttributes & { changed: Timestamp; created?: Timestamp };
}

/** In sectors. */
export interface Space {
  readonly sectorSize: number;
  readonly total: number;
  readonly free: number;
  readonly available: number;
}

/** Where the inode is lost or there never was one, the owner is whoever has mounted. */
const UNKNOWN_ATTRIBUTES = {
  ...{ uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, major: 0, minor: 0 },
  ...{ accessed: EPOCH, modified: EPOCH, changed: EPOCH },
};

export function statOf(content: ContentReader, entry: Entry): Stat {
  const { inode, verdict } = entry;
  const type = shownType(content, entry);
  const attributes = inode.attributes ?? {
    ...UNKNOWN_ATTRIBUTES,
    permissions: type === FileType.DIR ? OPEN_FOLDER : PRIVATE_FILE,
  };
  const stated = type === FileType.DIR ? (inode.attributes?.size ?? 0) : inode.size;
  // Programs take a file without blocks for one hole, and never read it.
  const stored = (verdict.showsDamage ? undefined : inode.attributes?.nbytes) ?? inode.size;
  const sane = (value: number): number => (Number.isSafeInteger(value) ? value : 0);
  return {
    ino: inodeNumberOf(entry),
    mode: modeOfFileType(type) | attributes.permissions,
    size: sane(stated),
    blocks: roundUp(sane(stored), content.sectorSize) / BLOCK_SIZE,
    blksize: content.sectorSize,
    nlink: inode.attributes?.links || 1,
    attributes,
  };
}

/** A FileType. As in a restore, what cannot be anything else is a regular file. */
export function shownType(content: ContentReader, entry: Entry): number {
  const { type } = entry.inode;
  if (entry.depth === 0) return FileType.DIR;
  const isBrokenLink = type === FileType.SYMLINK && !symlinkTarget(content, entry);
  return type === FileType.UNKNOWN || isBrokenLink ? FileType.FILE : type;
}

/**
 * The subvolume's id above the inode's own number, so that it is the same in every mount. The
 * top-level subvolume counts as 0. A deleted file's number may have been given out again, and a
 * made-up directory has none, so those are hashed.
 */
export function inodeNumberOf({ subvolume, inode, path }: Entry): bigint {
  const { number } = inode;
  const id = subvolume.id === TreeId.FS ? 0 : subvolume.id;
  const fits = number > 0 && number < 2 ** INODE_BITS && id >= 0 && id < 2 ** SUBVOLUME_BITS;
  if (fits && !subvolume.past) return (BigInt(id) << BigInt(INODE_BITS)) | BigInt(number);
  const identity = number === 0 ? `/${path}` : `${id} ${number} ${!subvolume.past}`;
  return HASHED + (createHash("sha256").update(identity).digest().readBigUInt64LE() % HASHED);
}

/** As Linux has it, sizes count each copy of data once. It also sets a reserve aside, which is not on disk. */
export function spaceOf(inspection: Inspection): Space {
  const { superblock, chunks } = inspection.volume;
  const { sectorSize, fields } = superblock;
  const data = chunks.all.findLast(({ flags }) => flags & BlockGroupFlag.DATA);
  const copies = data?.profile.copies ?? 1;
  const totals = totalsOf(devicesOf(inspection), poolsOf(inspection));
  const total = Number(fields.totalBytes) / copies;
  // Block groups may be lost, and the superblock has their sum.
  const free = total - Math.max(totals.used / copies, Number(fields.bytesUsed));
  const sectors = (bytes: number): number => Math.max(Math.floor(bytes / sectorSize), 0);
  return {
    sectorSize,
    total: sectors(total),
    free: sectors(free),
    available: sectors(Math.min(totals.freeEstimated, free)),
  };
}
