/** The answers that describe files, in the kernel's form. */
import type { ByteString } from "../base/byte-string.ts";
import { viewOf } from "../base/bytes.ts";
import { KIB, roundUp } from "../base/numbers.ts";
import { deviceNumber } from "../base/platform.ts";
import { MAX_NAME_LENGTH } from "../ondisk/file-items.ts";
import type { InputOf } from "../ondisk/layout.ts";
import type { Named } from "./mounted-files.ts";
import {
  attrOut,
  dirent,
  DIRENT_ALIGNMENT,
  entryOut,
  statfsOut,
  StatxMask,
  statxOut,
  xattrSize,
  type attr,
  type Errno,
} from "./protocol.ts";
import type { Space, Stat } from "./stat.ts";

/** Nothing changes, so the kernel may keep every answer for as long as it likes. */
const VALID_SECONDS = 365 * 24 * 60 * 60;
const LONGEST_LISTING = 128 * KIB;
/** A dirent's type is the top of a mode. */
const TYPE_SHIFT = 12;

export function attrReply(stat: Stat): Uint8Array {
  return attrOut.encode({ attrValid: VALID_SECONDS, attr: attrOf(stat) });
}

export function entryReply(named: Named): Uint8Array {
  return entryOut.encode(entryOf(named));
}

export function statxReply({ attributes, ...stat }: Stat): Uint8Array {
  return statxOut.encode({
    ...stat,
    attrValid: VALID_SECONDS,
    mask: StatxMask.BASIC_STATS | (attributes.created ? StatxMask.BTIME : 0),
    uid: attributes.uid,
    gid: attributes.gid,
    atime: attributes.accessed,
    btime: attributes.created,
    ctime: attributes.changed,
    mtime: attributes.modified,
    rdevMajor: attributes.major,
    rdevMinor: attributes.minor,
  });
}

export function statfsReply({ sectorSize, total, free, available }: Space): Uint8Array {
  const sizes = { bsize: sectorSize, frsize: sectorSize, namelen: MAX_NAME_LENGTH };
  return statfsOut.encode({ blocks: total, bfree: free, bavail: available, ...sizes });
}

/** A request with no room asks how much it would take. */
export function xattrReply(value: Uint8Array, room: number): Uint8Array | Errno {
  if (room === 0) return xattrSize.encode({ size: value.length });
  return value.length > room ? "ERANGE" : value;
}

/** The answer to READDIR, or to READDIRPLUS, where each name comes with what a LOOKUP would give. */
export class Listing {
  private static readonly buffer = Buffer.alloc(LONGEST_LISTING);
  private static readonly view = viewOf(Listing.buffer);
  private readonly direntAt: number;
  private length = 0;

  /** There can be only one at a time. */
  constructor(
    private readonly room: number,
    isPlus: boolean,
  ) {
    this.direntAt = isPlus ? entryOut.byteLength : 0;
  }

  get bytes(): Uint8Array {
    return Listing.buffer.subarray(0, this.length);
  }

  hasRoomFor(name: ByteString): boolean {
    return this.length + this.sizeOf(name) <= Math.min(this.room, LONGEST_LISTING);
  }

  /** Without `named`, the kernel gets the name alone, and looks it up if it needs more. */
  add(name: ByteString, offset: number, stat: Pick<Stat, "ino" | "mode">, named?: Named): void {
    const { buffer, view } = Listing;
    const start = this.length;
    const at = start + this.direntAt;
    this.length += this.sizeOf(name);
    buffer.fill(0, start, this.length);
    if (named) entryOut.write(view, start, entryOf(named));
    const type = stat.mode >> TYPE_SHIFT;
    dirent.write(view, at, { ino: stat.ino, offset, nameLength: name.length, type });
    buffer.write(name, at + dirent.byteLength, "latin1");
  }

  private sizeOf(name: ByteString): number {
    return roundUp(this.direntAt + dirent.byteLength + name.length, DIRENT_ALIGNMENT);
  }
}

function entryOf({ id, stat }: Named): InputOf<typeof entryOut> {
  return { nodeid: id, entryValid: VALID_SECONDS, attrValid: VALID_SECONDS, attr: attrOf(stat) };
}

function attrOf({
  ino,
  size,
  blocks,
  mode,
  nlink,
  blksize,
  attributes,
}: Stat): InputOf<typeof attr> {
  const { accessed, modified, changed, uid, gid, major, minor } = attributes;
  return {
    ino,
    size,
    blocks,
    atime: accessed.seconds,
    mtime: modified.seconds,
    ctime: changed.seconds,
    atimensec: accessed.nanoseconds,
    mtimensec: modified.nanoseconds,
    ctimensec: changed.nanoseconds,
    mode,
    nlink,
    uid,
    gid,
    rdev: deviceNumber(major, minor),
    blksize,
  };
}
