/**
 * The Linux calls that Node lacks, through the optional package koffi. Each throws as node:fs does,
 * and with the code ENOSYS where it is not available.
 */
import { constants as fileConstants } from "node:fs";
import { constants, endianness } from "node:os";
import { getSystemErrorName } from "node:util";
import { bytesOf, type ByteString } from "./byte-string.ts";
import { loadOptionalPackage } from "./load-package.ts";
import { TWO_32 } from "./numbers.ts";
import { errorCode } from "./start-error.ts";

/** An open descriptor, or a path whose last name is not followed if it is a symlink. */
export type FileHandle = number | ByteString;

export interface Timestamp {
  readonly seconds: number;
  readonly nanoseconds: number;
}

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_EMPTY_PATH = 0x1000;
/** O_TMPFILE, for writing, and closed on exec. */
const UNNAMED_FLAGS = 0o20000000 | fileConstants.O_DIRECTORY | fileConstants.O_WRONLY | 0o2000000;
const AF_UNIX = 1;
const SOCK_STREAM = 1;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const F_SETFL = 4;
const F_SETPIPE_SZ = 1031;
const POLLIN = 1;
const LOCK_EX = 2;
const LOCK_NB = 4;
const RENAME_NOREPLACE = 1;
const SEEK_DATA = 3;
const FICLONERANGE = 0x4020940d;

const PROTOTYPES = {
  close: "int close(int)",
  fchown: "int fchown(int, unsigned int, unsigned int)",
  fcntl: "int fcntl(int, int, long)",
  flock: "int flock(int, int)",
  fsetxattr: "int fsetxattr(int, const void *, const void *, size_t, int)",
  futimens: "int futimens(int, const void *)",
  ioctl: "int ioctl(int, unsigned long, const void *)",
  linkat: "int linkat(int, const char *, int, const void *, int)",
  lseek: "long lseek(int, long, int)",
  lsetxattr: "int lsetxattr(const void *, const void *, const void *, size_t, int)",
  mknod: "int mknod(const void *, unsigned int, uint64_t)",
  openat: "int openat(int, const char *, int, unsigned int)",
  poll: "int poll(void *, unsigned long, int)",
  recvmsg: "long recvmsg(int, void *, int)",
  renameat2: "int renameat2(int, const void *, int, const void *, unsigned int)",
  socketpair: "int socketpair(int, int, int, void *)",
  syncfs: "int syncfs(int)",
  utimensat: "int utimensat(int, const void *, const void *, int)",
};

type CallName = keyof typeof PROTOTYPES;
interface NativeCall {
  (...parameters: unknown[]): number;
  /** On another thread. The last parameter is a callback. */
  async(...parameters: unknown[]): void;
}

interface Library {
  readonly calls: Partial<Record<CallName, NativeCall>>;
  readonly errno: () => number;
  readonly addressOf?: (buffer: ArrayBuffer) => bigint;
  /** The size of each half of a timespec. */
  readonly longSize: number;
}

let loaded: Library | undefined;
const timespecs = new Uint8Array(32);
const timespecsView = new DataView(timespecs.buffer);
/** A struct pollfd. */
const polled = new Int32Array(new ArrayBuffer(8));
const isLittleEndian = endianness() === "LE";

export function hasSystemCalls(): boolean {
  return library().calls.futimens !== undefined;
}

/** Takes an exclusive flock, which lasts until the descriptor is closed. Does not wait. */
export function tryLock(descriptor: number): "locked" | "busy" | "unsupported" {
  try {
    call("flock", descriptor, LOCK_EX | LOCK_NB);
    return "locked";
  } catch (error) {
    return errorCode(error) === "EAGAIN" ? "busy" : "unsupported";
  }
}

/** Where the first byte from `offset` on lies that is in no hole; `offset` if that cannot be told. */
export function nextDataIn(descriptor: number, offset: number): number {
  const { calls, errno, longSize } = library();
  if (!calls.lseek || longSize < 8) return offset;
  const found = calls.lseek(descriptor, offset, SEEK_DATA);
  if (found >= 0) return found;
  return errno() === constants.errno.ENXIO ? Infinity : offset;
}

/** Renames in one step if the new name is free. False also where that cannot be had. */
export function renameIfFree(from: ByteString, to: ByteString): boolean {
  const { renameat2 } = library().calls;
  return renameat2?.(AT_FDCWD, terminated(from), AT_FDCWD, terminated(to), RENAME_NOREPLACE) === 0;
}

/** Makes a file that no folder lists, on the filesystem of an open folder. */
export function openUnnamed(folder: number, permissions: number): number {
  return checked("openat", library().calls.openat?.(folder, ".", UNNAMED_FLAGS, permissions));
}

/** Fails if the name is taken. Before Linux 6.10, only root may do it. */
export function linkUnnamed(descriptor: number, folder: number, name: ByteString): void {
  const { linkat } = library().calls;
  checked("linkat", linkat?.(descriptor, "", folder, terminated(name), AT_EMPTY_PATH));
}

/** On a worker thread, Node objects to closing what it did not open. */
export function closeUnnamed(descriptor: number): void {
  checked("close", library().calls.close?.(descriptor));
}

/** Whether it was set; undefined without the call. An ordinary user is refused too often for exceptions. */
export function trySetOwner(descriptor: number, uid: number, gid: number): boolean | undefined {
  const { fchown } = library().calls;
  return fchown && fchown(descriptor, uid, gid) === 0;
}

export function setXattr(file: FileHandle, name: ByteString, value: Uint8Array): void {
  const rest = [terminated(name), value, value.length, 0];
  if (typeof file === "number") call("fsetxattr", file, ...rest);
  else call("lsetxattr", terminated(file), ...rest);
}

/** To the nanosecond, which `fs.utimes` is not. */
export function setTimes(file: FileHandle, accessed: Timestamp, modified: Timestamp): void {
  putLong(0, accessed.seconds);
  putLong(1, accessed.nanoseconds);
  putLong(2, modified.seconds);
  putLong(3, modified.nanoseconds);
  if (typeof file === "number") checked("futimens", library().calls.futimens?.(file, timespecs));
  else call("utimensat", AT_FDCWD, terminated(file), timespecs, AT_SYMLINK_NOFOLLOW);
}

/** Makes a device node, a fifo or a socket. */
export function makeNode(path: ByteString, mode: number, major: number, minor: number): void {
  call("mknod", terminated(path), mode, deviceNumber(major, minor));
}

/** User space keeps a major of 12 bits between the minor's low byte and its other 12 bits. */
export function deviceNumber(major: number, minor: number): number {
  return (minor & 0xff) + (major & 0xfff) * 2 ** 8 + (minor >>> 8) * 2 ** 20;
}

/** Makes a range of one file share the blocks of another's. It must be whole blocks, or end both files. */
export function cloneRange(
  from: number,
  offset: number,
  length: number,
  to: number,
  at: number,
): void {
  call("ioctl", to, FICLONERANGE, BigUint64Array.from([from, offset, length, at], BigInt));
}

/** Flushes the whole filesystem that holds an open file, on another thread. It needs `hasSystemCalls`. */
export async function syncFilesystem(descriptor: number): Promise<void> {
  const result = await new Promise((resolve) => {
    library().calls.syncfs!.async(descriptor, (_: unknown, value: number) => resolve(value));
  });
  // The other thread's errno is out of reach.
  if (result !== 0) throw failure("syncfs", "EIO");
}

/**
 * Blocks until a read has something to say, a signal comes or the time is up. False if there is
 * surely nothing to read; where that cannot be told, it waits a moment and gives true.
 */
export function awaitInput(descriptor: number, milliseconds: number): boolean {
  const { poll } = library().calls;
  if (!poll) return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1) === "timed-out";
  polled[0] = descriptor;
  polled[1] = isLittleEndian ? POLLIN : POLLIN << 16;
  return poll(polled, 1, milliseconds) > 0;
}

/** Lets a pipe hold this much, so that its two ends take fewer turns. Nothing comes of a failure. */
export function widenPipe(descriptor: number, size: number): void {
  library().calls.fcntl?.(descriptor, F_SETPIPE_SZ, size);
}

/** Two connected sockets. */
export function socketPair(): [number, number] {
  const ends = new Int32Array(2);
  call("socketpair", AF_UNIX, SOCK_STREAM, 0, ends);
  return [ends[0]!, ends[1]!];
}

/** The descriptor that has been sent over a socket, if one has. It never blocks, and no child inherits it. */
export function receiveDescriptor(socket: number): number | undefined {
  const { calls, addressOf, longSize } = library();
  // In longs: a msghdr, its one iovec, that one's byte, and a cmsghdr with the descriptor after it.
  const [vectorAt, byteAt, controlAt, end] = [7, 9, 10, 14];
  const memory = new ArrayBuffer(end * longSize);
  const at = (index: number): bigint => addressOf!(memory) + BigInt(index * longSize);
  const header = [0n, 0n, at(vectorAt), 1n, at(controlAt), at(end) - at(controlAt), 0n];
  const longs = [...header, at(byteAt), 1n];
  if (longSize === 8) new BigUint64Array(memory).set(longs);
  else new Uint32Array(memory).set(longs.map(Number));
  const received = new Int32Array(memory, (controlAt + 1) * longSize + 8, 1).fill(-1);
  calls.recvmsg!(socket, memory, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  const descriptor = received[0]!;
  if (descriptor < 0) return undefined;
  call("fcntl", descriptor, F_SETFL, fileConstants.O_NONBLOCK);
  return descriptor;
}

function putLong(index: number, value: number): void {
  if (library().longSize === 4) return timespecsView.setInt32(4 * index, value, isLittleEndian);
  const [lowAt, highAt] = isLittleEndian ? [0, 4] : [4, 0];
  timespecsView.setUint32(8 * index + lowAt, value >>> 0, isLittleEndian);
  timespecsView.setInt32(8 * index + highAt, Math.floor(value / TWO_32), isLittleEndian);
}

function terminated(text: ByteString): Buffer {
  return bytesOf(`${text}\0`);
}

function call(name: CallName, ...parameters: unknown[]): void {
  checked(name, library().calls[name]?.(...parameters));
}

/** `result` is undefined for a call that is not available. */
function checked(name: CallName, result: number | undefined): number {
  if (result !== undefined && result >= 0) return result;
  const errno = result === undefined ? constants.errno.ENOSYS : library().errno();
  throw failure(name, getSystemErrorName(-errno));
}

function failure(syscall: CallName, code: string): Error {
  return Object.assign(new Error(`${code}: ${syscall} failed`), { code, syscall });
}

function library(): Library {
  return (loaded ??= loadLibrary());
}

function loadLibrary(): Library {
  const koffi =
    process.platform === "linux" ? loadOptionalPackage<typeof import("koffi")>("koffi") : undefined;
  if (!koffi) return { calls: {}, errno: () => 0, longSize: 8 };
  const libc = koffi.load(null);
  const calls: Library["calls"] = {};
  for (const [name, prototype] of Object.entries(PROTOTYPES)) {
    try {
      calls[name as CallName] = libc.func(prototype);
    } catch {
      // Before version 2.33, glibc does not export mknod.
    }
  }
  return {
    calls,
    errno: () => koffi.errno(),
    addressOf: koffi.address,
    longSize: koffi.sizeof("long"),
  };
}
