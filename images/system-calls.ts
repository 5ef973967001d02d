/** The Linux calls that Node lacks. Those that only read do without koffi; the others need it. */
import { closeSync, constants as fileConstants, openSync } from "node:fs";
import { constants } from "node:os";
import { loadOptionalPackage } from "../src/base/load-package.ts";

type Path = string | Buffer;

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const FICLONERANGE = 0x4020940d;
const FS_IOC_FIEMAP = 0xc020660b;
const FIEMAP_EXTENT_SHARED = 0x2000;
const BTRFS_IOC_ENCODED_READ = 0x80809440;
const XATTR_SIZE_MAX = 65536;

export const fallocateMode = { extend: 0, keepSize: 1, punchHole: 3, zeroRange: 16 };

const prototypes = {
  fallocate: "int fallocate(int, int, int64_t, int64_t)",
  ioctl: "int ioctl(int, unsigned long, const void *)",
  lgetxattr: "long lgetxattr(const void *, const void *, void *, size_t)",
  llistxattr: "long llistxattr(const void *, void *, size_t)",
  lremovexattr: "int lremovexattr(const void *, const void *)",
  lseek: "int64_t lseek64(int, int64_t, int)",
  lsetxattr: "int lsetxattr(const void *, const void *, const void *, size_t, int)",
};
type CallName = keyof typeof prototypes;

const koffi =
  process.platform === "linux" ? loadOptionalPackage<typeof import("koffi")>("koffi") : undefined;
const library = koffi?.load(null);
const declared = new Map<CallName, (...parameters: unknown[]) => number | bigint>();

export const hasSystemCalls = library !== undefined;

/** Throws as `node:fs` does, with the name of the errno in `code`. */
function call(name: CallName, ...parameters: unknown[]): number {
  if (!koffi || !library) throw new Error(`${name} needs Linux and the optional package koffi`);
  const native = declared.get(name) ?? library.func(prototypes[name]);
  declared.set(name, native);
  const result = Number(native(...parameters));
  if (result >= 0) return result;
  const errno = koffi.errno();
  const code = Object.entries(constants.errno).find(([, value]) => value === errno)?.[0];
  throw Object.assign(new Error(`${name}: ${code}`), { code });
}

function terminated(text: Path): Buffer {
  return Buffer.concat([Buffer.from(text), Buffer.of(0)]);
}

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

export function withFile<Result>(
  path: Path,
  flags: string | number,
  use: (descriptor: number) => Result,
): Result {
  const descriptor = openSync(path, flags, 0o644);
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Opens a file for writing at any offset, and creates it if need be. */
export function withWritableFile(path: Path, use: (descriptor: number) => void): void {
  withFile(path, fileConstants.O_RDWR | fileConstants.O_CREAT, use);
}

/** The first offset from `offset` on that may hold data, or Infinity if only a hole is left. */
export function seekData(descriptor: number, offset: number): number {
  if (!hasSystemCalls) return offset;
  try {
    return call("lseek", descriptor, offset, SEEK_DATA);
  } catch (error) {
    if (errorCode(error) === "ENXIO") return Infinity;
    throw error;
  }
}

/** From an offset within the file. Its end counts as a hole. */
export function seekHole(descriptor: number, offset: number): number {
  return call("lseek", descriptor, offset, SEEK_HOLE);
}

const xattrBuffer = Buffer.alloc(XATTR_SIZE_MAX);

export function readXattrs(path: Path): { name: Buffer; value: Buffer }[] {
  if (!hasSystemCalls) return [];
  const listLength = call("llistxattr", terminated(path), xattrBuffer, XATTR_SIZE_MAX);
  const names = xattrBuffer.toString("latin1", 0, listLength).split("\0").slice(0, -1);
  return names.sort().map((text) => {
    const name = Buffer.from(text, "latin1");
    const size = call("lgetxattr", terminated(path), terminated(name), xattrBuffer, XATTR_SIZE_MAX);
    return { name, value: Buffer.from(xattrBuffer.subarray(0, size)) };
  });
}

export function setXattr(path: Path, name: string, value: string | Buffer): void {
  const size = Buffer.byteLength(value);
  call("lsetxattr", terminated(path), terminated(name), terminated(value), size, 0);
}

export function removeXattr(path: Path, name: string): void {
  call("lremovexattr", terminated(path), terminated(name));
}

export function fallocate(path: Path, mode: number, offset: number, length: number): void {
  withWritableFile(path, (descriptor) => call("fallocate", descriptor, mode, offset, length));
}

/** Makes `target` share extents with `source`. A length of 0 means up to the source's end. */
export function reflink(
  source: Path,
  target: Path,
  { from = 0, to = 0, length = 0 }: { from?: number; to?: number; length?: number } = {},
): void {
  withFile(source, "r", (sourceDescriptor) => {
    const range = BigUint64Array.from([sourceDescriptor, from, length, to], BigInt);
    withWritableFile(target, (descriptor) => call("ioctl", descriptor, FICLONERANGE, range));
  });
}

/** The kernel's map of a file. On btrfs, `address` is logical. */
export function fiemap(path: Path): { offset: number; address: number; isShared: boolean }[] {
  const [headerWords, extentWords, room] = [4, 7, 1024];
  const words = new BigUint64Array(headerWords + room * extentWords);
  words.set([0n, 2n ** 63n - 1n, 0n, BigInt(room)]);
  withFile(path, "r", (descriptor) => call("ioctl", descriptor, FS_IOC_FIEMAP, words));
  return Array.from({ length: Number(words[2]! >> 32n) }, (_, index) => {
    const extent = Array.from(
      words.subarray(headerWords + index * extentWords).slice(0, 6),
      Number,
    );
    const [offset = 0, address = 0, , , , flags = 0] = extent;
    return { offset, address, isShared: (flags & FIEMAP_EXTENT_SHARED) !== 0 };
  });
}

/** An extent's bytes as stored, and how the kernel says to decode them. */
export function encodedRead(path: Path, offset: number, room: number): Record<string, unknown> {
  const buffer = Buffer.alloc(room);
  const vector = BigUint64Array.of(koffi!.address(buffer), BigInt(room));
  const words = new BigUint64Array(16);
  words.set([koffi!.address(vector), 1n, BigInt(offset)]);
  const count = withFile(path, "r", (each) => call("ioctl", each, BTRFS_IOC_ENCODED_READ, words));
  const [len, unencodedLen, unencodedOffset, compression] = Array.from(words.subarray(4), Number);
  return { len, unencodedLen, unencodedOffset, compression, bytes: buffer.subarray(0, count) };
}
