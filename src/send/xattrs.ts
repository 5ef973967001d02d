/** Which extended attributes can be sent. A receiver stops at the first that its kernel refuses. */
import { viewOf } from "../base/bytes.ts";
import type { Xattr } from "../files/inode.ts";
import type { Entry } from "../files/namespace.ts";
import { FileType, MAX_NAME_LENGTH } from "../ondisk/file-items.ts";
import { attributeHeader, commandHeader, LONGEST_V1_COMMAND, type Protocol } from "./stream.ts";

export const COMPRESSION_XATTR = "btrfs.compression";
const DEFAULT_ACL = "system.posix_acl_default";
const ACCESS_ACL = "system.posix_acl_access";
const ACL = { version: 2, headerSize: 4, entrySize: 8 };
const V1_OVERHEAD = commandHeader.byteLength + 3 * attributeHeader.byteLength;

/** Whether a directory passes it on to what is made in it. */
export function isInherited({ name }: Xattr): boolean {
  return name === DEFAULT_ACL || name === COMPRESSION_XATTR;
}

export function canSend(
  { name, value }: Xattr,
  { inode, path }: Entry,
  protocol: Protocol,
): boolean {
  const size = V1_OVERHEAD + path.length + name.length + value.length;
  if (protocol === 1 && size >= LONGEST_V1_COMMAND) return false;
  if (name.length > MAX_NAME_LENGTH || name.includes("\0")) return false;
  const isDirectory = inode.type === FileType.DIR;
  if (name === DEFAULT_ACL) return isDirectory && isAcl(value);
  if (name === ACCESS_ACL) return inode.type !== FileType.SYMLINK && isAcl(value);
  if (/^(trusted|security)\../s.test(name)) return true;
  const isOrdinary = isDirectory || inode.type === FileType.FILE;
  return isOrdinary && (/^user\../s.test(name) || name === COMPRESSION_XATTR);
}

function isAcl(value: Uint8Array): boolean {
  const isWhole = value.length % ACL.entrySize === ACL.headerSize;
  return isWhole && viewOf(value).getUint32(0, true) === ACL.version;
}
