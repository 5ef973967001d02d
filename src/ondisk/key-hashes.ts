/** The hashes that become key offsets. */
import { viewOf } from "../base/bytes.ts";
import { rawCrc32c } from "./crc32c.ts";
import { extentDataRef } from "./extent-items.ts";

export const NAME_SEED = 0xfffffffe;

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
  return (BigInt(dataRefHashHigh(view, at)) << 32n) | BigInt(dataRefHashLow(view, at));
}

/** The root's CRC is shifted by 31 bits rather than 32, so its lowest bit lands in the low half. */
export function dataRefHashHigh(view: DataView, at: number): number {
  return rootCrc(view, at) >>> 1;
}

export function dataRefHashLow(view: DataView, at: number): number {
  const { objectid, count } = extentDataRef;
  const fileCrc = rawCrc32c(-1, view, at + objectid.start, at + count.start);
  return ((rootCrc(view, at) << 31) ^ fileCrc) >>> 0;
}

function rootCrc(view: DataView, at: number): number {
  return rawCrc32c(-1, view, at + extentDataRef.root.start, at + extentDataRef.objectid.start);
}
