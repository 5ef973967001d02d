/** The headers of a POSIX.1-2001 (pax) archive, with GNU tar's keywords for what POSIX leaves out. */
import { isUtf8 } from "node:buffer";
import { bytesOf, percentEncode, type ByteString } from "../../base/byte-string.ts";
import { bufferOf } from "../../base/bytes.ts";
import { roundUp } from "../../base/numbers.ts";
import type { Timestamp } from "../../base/platform.ts";
import type { PosixAttributes, Xattr } from "../../files/inode.ts";
import { ACL_KEYWORDS, aclText } from "./acl-text.ts";

export const BLOCK_SIZE = 512;

export const MemberType = {
  FILE: "0",
  HARD_LINK: "1",
  SYMLINK: "2",
  CHARACTER_DEVICE: "3",
  BLOCK_DEVICE: "4",
  FOLDER: "5",
  FIFO: "6",
  EXTENDED_HEADER: "x",
} as const;

type Field = readonly [start: number, length: number];

const ustar = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  linkName: [157, 100],
  magicAndVersion: [257, 8],
  major: [329, 8],
  minor: [337, 8],
} as const satisfies Record<string, Field>;

const USTAR_MAGIC = "ustar\x0000";
const NANOSECONDS = 1e9;
/** The checksum takes its own field for spaces. */
const BLANK_CHECKSUM = " ".repeat(ustar.checksum[1]);
const DIGIT_ZERO = 0x30;
const POWERS_OF_EIGHT = Array.from({ length: ustar.size[1] }, (_, digits) => 8 ** digits);

export interface TarMember {
  readonly path: ByteString;
  readonly type: (typeof MemberType)[keyof typeof MemberType];
  /** How many bytes follow the header. */
  readonly size: number;
  readonly attributes: PosixAttributes;
  readonly xattrs: readonly Xattr[];
  readonly linkPath?: ByteString;
  /** For a sparse file, whose bytes open with their map: its size with the holes. */
  readonly realSize?: number;
}

/** An extended header with its records, then the ustar header. */
export function headersOf(member: TarMember): Buffer {
  const records = recordsOf(member);
  const bytes = Buffer.allocUnsafe(2 * BLOCK_SIZE + roundUp(records.length, BLOCK_SIZE)).fill(0);
  const { attributes, realSize } = member;
  // A reader that does not know these two kinds extracts them out of the way.
  const name = member.path.slice(member.path.lastIndexOf("/") + 1);
  const type = MemberType.EXTENDED_HEADER;
  putHeader(bytes, {
    path: `PaxHeaders/${name}`,
    type,
    size: records.length,
    attributes,
    xattrs: [],
  });
  bytes.write(records, BLOCK_SIZE, "latin1");
  const path = realSize === undefined ? member.path : `GNUSparseFile.0/${name}`;
  putHeader(bytes.subarray(-BLOCK_SIZE), { ...member, path });
  return bytes;
}

function recordsOf(member: TarMember): ByteString {
  const { path, linkPath = "", size, realSize, attributes, xattrs } = member;
  const names: [keyword: string, value: ByteString][] = [];
  if (realSize !== undefined) names.push(["GNU.sparse.name", path]);
  else if (!fitsText(path, ustar.name)) names.push(["path", path]);
  if (!fitsText(linkPath, ustar.linkName)) names.push(["linkpath", linkPath]);

  let records = names.every(([, name]) => isUtf8(bytesOf(name)))
    ? ""
    : record("hdrcharset", "BINARY");
  if (realSize !== undefined) {
    records += record("GNU.sparse.major", "1") + record("GNU.sparse.minor", "0");
    records += record("GNU.sparse.realsize", String(realSize));
  }
  for (const [keyword, name] of names) records += record(keyword, name);
  if (!fitsOctal(size, ustar.size)) records += record("size", String(size));
  for (const id of ["uid", "gid"] as const) {
    if (!fitsOctal(attributes[id], ustar[id])) records += record(id, String(attributes[id]));
  }
  records += record("mtime", decimalTime(attributes.modified));
  records += record("atime", decimalTime(attributes.accessed));
  for (const { name, value } of xattrs) {
    const keyword = `SCHILY.xattr.${percentEncode(name, /[%=\0]/g)}`;
    records += record(keyword, bufferOf(value).toString("latin1"));
    const aclKeyword = ACL_KEYWORDS.get(name);
    const acl = aclKeyword && aclText(value);
    if (acl) records += record(aclKeyword, acl);
  }
  return records;
}

/** A record opens with its length in decimal, which counts its own digits. */
function record(keyword: ByteString, value: ByteString): ByteString {
  const rest = ` ${keyword}=${value}\n`;
  const digits = String(rest.length + String(rest.length).length).length;
  return `${rest.length + digits}${rest}`;
}

/** The fraction takes the number's sign, whereas nanoseconds always count forwards. */
function decimalTime({ seconds, nanoseconds }: Timestamp): string {
  const forwards = Math.min(nanoseconds, NANOSECONDS - 1);
  const isBefore = seconds < 0 && forwards > 0;
  const whole = isBefore ? `-${-seconds - 1}` : String(seconds);
  return `${whole}.${String(isBefore ? NANOSECONDS - forwards : forwards).padStart(9, "0")}`;
}

function putHeader(
  block: Buffer,
  { path, type, size, attributes, linkPath = "" }: TarMember,
): void {
  const sum =
    putText(block, path, ustar.name) +
    putOctal(block, attributes.permissions, ustar.mode) +
    putOctal(block, attributes.uid, ustar.uid) +
    putOctal(block, attributes.gid, ustar.gid) +
    putOctal(block, size, ustar.size) +
    putOctal(block, attributes.modified.seconds, ustar.mtime) +
    putText(block, type, ustar.type) +
    putText(block, linkPath, ustar.linkName) +
    putText(block, USTAR_MAGIC, ustar.magicAndVersion) +
    putOctal(block, attributes.major, ustar.major) +
    putOctal(block, attributes.minor, ustar.minor) +
    putText(block, BLANK_CHECKSUM, ustar.checksum);
  putText(block, `${sum.toString(8).padStart(6, "0")}\0`, ustar.checksum);
}

/** Cuts it to fit, and gives the sum of its bytes. */
function putText(block: Buffer, text: ByteString, [start, length]: Field): number {
  let sum = 0;
  for (let index = 0; index < text.length && index < length; index++) {
    sum += block[start + index] = text.charCodeAt(index);
  }
  return sum;
}

/** Gives the sum of its bytes. What does not fit is in a record. */
function putOctal(block: Buffer, value: number, field: Field): number {
  const [start, length] = field;
  let rest = fitsOctal(value, field) ? value : 0;
  let sum = 0;
  for (let at = start + length - 2; at >= start; at--) {
    sum += block[at] = DIGIT_ZERO + (rest & 7);
    rest = Math.floor(rest / 8);
  }
  return sum;
}

/** A name that is not UTF-8 is best left in the header, which states no encoding. */
function fitsText(text: ByteString, [, length]: Field): boolean {
  return text.length <= length && (/^[ -~]*$/.test(text) || !isUtf8(bytesOf(text)));
}

function fitsOctal(value: number, [, length]: Field): boolean {
  return value >= 0 && value < POWERS_OF_EIGHT[length - 1]!;
}
