/** The hashes that become key offsets. */
import { viewOf } from "../base/bytes.ts";
import { rawCrc32c } from "./crc32c.ts";
import { extentDataRef } from "./extent-items.ts";

const NAME_SEED = 0xfffffffe;

/** The key offset of a DIR_ITEM or an XATTR_ITEM, for a name that lies at `at`. */
export function nameHashAt(view: DataView, at: number, length: number): number {
  return rawCrc32c(NAME_SEED, view, at, at + length);
}

export function nameHash(name: Uint8Array): number {
  return nameHashAt(viewOf(name), 0, name.length);
}

/** The key offset of an INODE_EXTREF. Only the low 32 bits of the parent count. */
export function extrefHashAt(parent: number, view: DataView, at: number, length: number): number {
  return rawCrc32c(parent, view, at, at + length);
}

export function extrefHash(parent: number, name: Uint8Array): number {
  return extrefHashAt(parent, viewOf(name), 0, name.length);
}

/** The key offset of the `extentDataRef` at `at`, which also orders inline references. */
export function dataRefHash(view: DataView, at: number): bigint {
  const { root, objectid, count } = extentDataRef;
  const high = rawCrc32c(-1, view, at + root.start, at + objectid.start);
  const low = rawCrc32c(-1, view, at + objectid.start, at + count.start);
  return (BigInt(high) << 31n) ^ BigInt(low);
}
