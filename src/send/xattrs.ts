/** Which extended attributes can be sent. A receiver stops at the first that its kernel refuses. */
import { viewOf } from "../base/bytes.ts";
import { isPowerOfTwo } from "../base/numbers.ts";
import type { Xattr } from "../files/inode.ts";
import type { Entry } from "../files/namespace.ts";
import { aclEntries, AclTag } from "../ondisk/acl.ts";
import { FileType, MAX_NAME_LENGTH } from "../ondisk/file-items.ts";
import { attributeHeader, commandHeader, LONGEST_V1_COMMAND, type Protocol } from "./stream.ts";

export const COMPRESSION_XATTR = "btrfs.compression";
const DEFAULT_ACL = "system.posix_acl_default";
const ACCESS_ACL = "system.posix_acl_access";
const CAPABILITY = "security.capability";
/** By the revision in its first word, how long a capability is. Linux no longer takes the first. */
const CAPABILITY_SIZES: Partial<Record<number, number>> = { 0x02000000: 20, 0x03000000: 24 };
const CAPABILITY_EFFECTIVE = 1;
const COMPRESSION_VALUE = /^(zlib|lzo|zstd|no$|none$)/;
const ALL_PERMISSIONS = 0o7;
const NO_ID = 0xffffffff;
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
  if (name === CAPABILITY) return isCapability(value);
  if (/^(trusted|security)\../s.test(name)) return true;
  const isOrdinary = isDirectory || inode.type === FileType.FILE;
  if (name !== COMPRESSION_XATTR) return isOrdinary && /^user\../s.test(name);
  return isOrdinary && COMPRESSION_VALUE.test(Buffer.from(value).toString("latin1"));
}

/** Tags rise. Only named users and groups come more than once, and they call for a mask. */
function isAcl(value: Uint8Array): boolean {
  const { OWNER, USER, OWN_GROUP, GROUP, MASK, OTHER } = AclTag;
  let [last, seen] = [0, 0];
  for (const { tag, permissions, id } of aclEntries(value) ?? []) {
    const isNamed = tag === USER || tag === GROUP;
    const isInPlace = isNamed ? tag >= last && id !== NO_ID : tag > last;
    if (!isInPlace || !isPowerOfTwo(tag) || permissions > ALL_PERMISSIONS) return false;
    [last, seen] = [tag, seen | tag];
  }
  const needed = OWNER | OWN_GROUP | OTHER | (seen & (USER | GROUP) ? MASK : 0);
  return last === OTHER && (seen & needed) === needed;
}

function isCapability(value: Uint8Array): boolean {
  if (value.length < Uint32Array.BYTES_PER_ELEMENT) return false;
  const revision = viewOf(value).getUint32(0, true) & ~CAPABILITY_EFFECTIVE;
  return value.length === CAPABILITY_SIZES[revision];
}
