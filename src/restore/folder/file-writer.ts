/** Decodes and writes regular files. It knows nothing of the source, and runs on any thread. */
import { closeSync, fstatSync, ftruncateSync, openSync, writeSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { renameIfFree } from "../../base/platform.ts";
import { PieceDecoder } from "../../files/stored-piece.ts";
import { PRIVATE_FILE, type Loss } from "../destination.ts";
import { systemCode } from "../host-errors.ts";
import { applyAttributes, firstPermissions, type Access } from "./attributes.ts";
import { temporaryIn } from "./temporary-file.ts";
import { UnnamedFiles } from "./unnamed-files.ts";
import { unpackOrders, type PackedOrders, type WriteOrder } from "./write-orders.ts";

export interface WriteJob {
  readonly buffer: Uint8Array;
  readonly sectorSize: number;
  /** Whether the destination takes files without a name. */
  readonly takesUnnamed: boolean;
  readonly orders: PackedOrders;
}

/** What went wrong with one order. Without a setback, a file has the name that was ordered. */
export interface Setback {
  readonly order: number;
  readonly undecodable: [start: number, end: number][];
  losses: Loss[];
  isPlaced: boolean;
  /** Where the destination's limit on the size of a file was met. */
  cutAt: number | undefined;
  /** The code of a failure that costs the file. */
  failure: string | undefined;
}

const decoder = new PieceDecoder();

export function writeFiles(job: WriteJob): Setback[] {
  const setbacks: Setback[] = [];
  const unnamed = job.takesUnnamed ? new UnnamedFiles() : undefined;
  let index = 0;
  for (const order of unpackOrders(job.orders)) {
    const setback =
      (unnamed && writeUnnamed(unnamed, order, index, job)) ?? writeNamed(order, index, job);
    const lacksName = order.name !== undefined && !setback.isPlaced;
    if (lacksName || !isWhole(setback) || setback.losses.length > 0) setbacks.push(setback);
    index++;
  }
  unnamed?.close();
  return setbacks;
}

/** Undefined unless the file is whole and has its name. Anything else needs a temporary file. */
function writeUnnamed(
  unnamed: UnnamedFiles,
  order: WriteOrder,
  index: number,
  job: WriteJob,
): Setback | undefined {
  const { folder, name, inode } = order;
  if (name === undefined || !inode) return undefined;
  const setback = noSetback(index);
  setback.isPlaced = unnamed.make(folder, name, firstPermissions(inode), (descriptor, access) => {
    fill(descriptor, order, job, setback, access);
    return isWhole(setback);
  });
  return setback.isPlaced ? setback : undefined;
}

function writeNamed(order: WriteOrder, index: number, job: WriteJob): Setback {
  const { folder, number, descriptor, name } = order;
  const address = temporaryIn(folder, number);
  const setback = noSetback(index);
  try {
    if (descriptor !== undefined) fill(descriptor, order, job, setback);
    else withOpen(createFile(address), (created) => fill(created, order, job, setback));
  } catch (error) {
    setback.failure = systemCode(error);
  }
  setback.isPlaced =
    name !== undefined && isWhole(setback) && renameIfFree(address, `${folder}/${name}`);
  return setback;
}

function noSetback(order: number): Setback {
  return {
    order,
    undecodable: [],
    losses: [],
    isPlaced: false,
    cutAt: undefined,
    failure: undefined,
  };
}

function isWhole({ failure, cutAt, undecodable }: Setback): boolean {
  return failure === undefined && cutAt === undefined && undecodable.length === 0;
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

function fill(
  descriptor: number,
  order: WriteOrder,
  job: WriteJob,
  setback: Setback,
  access?: Access,
): void {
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
    if (inode && end < inode.size) ftruncateSync(descriptor, inode.size);
  } catch (error) {
    // A size that the destination cannot hold does not cost the data before it.
    if (systemCode(error) !== "EFBIG") throw error;
    setback.cutAt = fstatSync(descriptor).size;
  }
  if (inode) setback.losses = applyAttributes(descriptor, inode, access);
}
