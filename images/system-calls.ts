/** The Linux calls that Node lacks. Those that only read do without koffi; the others need it. */
import { closeSync, constants as fileConstants, openSync } from "node:fs";
import { constants } from "node:os";
import { loadOptionalPackage } from "../src/base/load-package.ts";

type Path = string | Buffer;

const SEEK_DATA = 3;
const FICLONERANGE = 0x4020940d;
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
