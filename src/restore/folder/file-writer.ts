/** Decodes and writes regular files. It knows nothing of the source, and runs on any thread. */
import { closeSync, fstatSync, ftruncateSync, openSync, writeSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { renameIfFree, type FileHandle, type Timestamp } from "../../base/platform.ts";
import type { Inode, Xattr } from "../../files/inode.ts";
import { PieceDecoder, type StoredPiece } from "../../files/stored-piece.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { PRIVATE_FILE, type Loss } from "../destination.ts";
import { systemCode } from "../host-errors.ts";
import { applyAttributes } from "./attributes.ts";

/** What a file needs of its inode. An array costs far less than objects to clone to a worker. */
export type PackedInode = ReturnType<typeof packInode>;

export interface WriteOrder {
  /** An address at which to make the file, or the descriptor of one that takes several orders. */
  readonly file: FileHandle;
  readonly pieces: readonly StoredPiece[];
  /** Set if nothing more will be written, so that the file gets its size and attributes. */
  readonly inode: PackedInode | undefined;
  /** The address to move it to if all goes well. Without a setback, it is there. */
  destiny?: ByteString;
}

export interface WriteJob {
  readonly buffer: Uint8Array;
  readonly sectorSize: number;
  readonly orders: readonly WriteOrder[];
}

/** What went wrong with one order. */
export interface Setback {
  readonly order: number;
  readonly undecodable: [start: number, end: number][];
  losses: Loss[];
  /** Where the destination's limit on the size of a file was met. */
  cutAt?: number;
  /** The code of a failure that costs the file. */
  failure?: string;
}

const decoder = new PieceDecoder();

export function packInode({
  size,
  xattrs,
  attributes,
}: Inode): [number, readonly Xattr[], ...number[]] {
  if (!attributes) return [size, xattrs];
  const { permissions, uid, gid, accessed: a, modified: m } = attributes;
  return [size, xattrs, permissions, uid, gid, a.seconds, a.nanoseconds, m.seconds, m.nanoseconds];
}

function unpackInode([, xattrs, ...numbers]: PackedInode): Parameters<typeof applyAttributes>[1] {
  const [permissions, uid = 0, gid = 0] = numbers;
  const timeAt = (at: number): Timestamp => ({
    seconds: numbers[at]!,
    nanoseconds: numbers[at + 1]!,
  });
  const attributes =
    permissions === undefined
      ? undefined
      : { permissions, uid, gid, accessed: timeAt(3), modified: timeAt(5), major: 0, minor: 0 };
  return { type: FileType.FILE, xattrs, attributes };
}

export function writeFiles(job: WriteJob): Setback[] {
  const setbacks: Setback[] = [];
  job.orders.forEach((order, index) => {
    const setback: Setback = { order: index, undecodable: [], losses: [] };
    try {
      const use = (descriptor: number): void => fill(descriptor, order, job, setback);
      if (typeof order.file === "number") use(order.file);
      else withOpen(createFile(order.file), use);
    } catch (error) {
      setback.failure = systemCode(error);
    }
    const { failure, cutAt, losses, undecodable } = setback;
    const isFlawed = failure || cutAt !== undefined || losses[0] || undecodable[0];
    if (isFlawed || !reachesDestiny(order)) setbacks.push(setback);
  });
  return setbacks;
}

function reachesDestiny({ file, destiny }: WriteOrder): boolean {
  return destiny === undefined || (typeof file === "string" && renameIfFree(file, destiny));
}

/** Fails if anything is there, a symlink too. */
export function createFile(address: ByteString): number {
  return openSync(toHostPath(address), "wx", PRIVATE_FILE);
}

export function withOpen<Result>(descriptor: number, use: (descriptor: number) => Result): Result {
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function fill(descriptor: number, order: WriteOrder, job: WriteJob, setback: Setback): void {
  const { pieces, inode } = order;
  const onDamage = (start: number, end: number): void =>
    void setback.undecodable.push([start, end]);
  let end = 0;
  try {
    for (const piece of pieces) {
      const bytes = decoder.decode(job.buffer, piece, job.sectorSize, onDamage);
      for (let done = 0; done < bytes.length; end = piece.start + done) {
        done += writeSync(descriptor, bytes, done, bytes.length - done, piece.start + done);
      }
    }
    const [size = 0] = inode ?? [];
    if (end < size) ftruncateSync(descriptor, size);
  } catch (error) {
    // A size that the destination cannot hold does not cost the data before it.
    if (systemCode(error) !== "EFBIG") throw error;
    setback.cutAt = fstatSync(descriptor).size;
  }
  if (inode) setback.losses = applyAttributes(descriptor, unpackInode(inode));
}
