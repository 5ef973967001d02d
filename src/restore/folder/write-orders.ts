/** What a thread is told to write, and the flat form in which that travels: objects are slow to clone. */
import type { ByteString } from "../../base/byte-string.ts";
import type { Xattr } from "../../files/inode.ts";
import type { StoredPiece } from "../../files/stored-piece.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Metadata } from "./attributes.ts";

const NONE = -1;
/** The most that an order takes, besides its pieces. */
const ORDER_NUMBERS = 11;
const PIECE_NUMBERS = 7;
const NO_XATTRS: readonly Xattr[] = [];

export interface WriteOrder {
  /** The address of the file's folder, and the number in its temporary name. */
  readonly folder: ByteString;
  readonly number: number;
  /** Set if the file takes several orders. Otherwise it is yet to be made. */
  readonly descriptor: number | undefined;
  readonly pieces: readonly StoredPiece[];
  /** Set if nothing more will be written, so that the file gets its size and attributes. */
  readonly inode: (Metadata & { readonly size: number }) | undefined;
  /** The name to give it if all goes well. */
  readonly name: ByteString | undefined;
}

export interface PackedOrders {
  readonly numbers: Float64Array;
  /** By order. A folder is empty if it is that of the order before. */
  readonly folders: readonly ByteString[];
  readonly names: readonly (ByteString | undefined)[];
  readonly xattrs: ReadonlyMap<number, readonly Xattr[]>;
}

export function packOrders(orders: readonly WriteOrder[]): PackedOrders {
  const pieceCount = orders.reduce((sum, { pieces }) => sum + pieces.length, 0);
  const numbers = new Float64Array(orders.length * ORDER_NUMBERS + pieceCount * PIECE_NUMBERS);
  const xattrs = new Map<number, readonly Xattr[]>();
  let at = 0;
  orders.forEach(({ number, descriptor = NONE, pieces, inode }, index) => {
    numbers[at++] = number;
    numbers[at++] = descriptor;
    numbers[at++] = pieces.length;
    for (const piece of pieces) at = packPiece(piece, numbers, at);
    numbers[at++] = inode?.size ?? NONE;
    at = packAttributes(inode?.attributes, numbers, at);
    if (inode?.xattrs.length) xattrs.set(index, inode.xattrs);
  });
  return {
    numbers,
    folders: orders.map(({ folder }, index) =>
      folder === orders[index - 1]?.folder ? "" : folder,
    ),
    names: orders.map(({ name }) => name),
    xattrs,
  };
}

export function* unpackOrders(packed: PackedOrders): Generator<WriteOrder> {
  const { numbers, folders, names, xattrs } = packed;
  let place = 0;
  const next = (): number => numbers[place++]!;
  let folder = "";
  for (let index = 0; index < names.length; index++) {
    folder = folders[index] || folder;
    const number = next();
    const descriptor = next();
    const pieces = [];
    for (let count = next(); count > 0; count--) pieces.push(unpackPiece(next));
    const size = next();
    const attributes = unpackAttributes(next);
    const inode = { size, type: FileType.FILE, attributes, xattrs: xattrs.get(index) ?? NO_XATTRS };
    yield {
      folder,
      number,
      descriptor: descriptor === NONE ? undefined : descriptor,
      pieces,
      inode: size === NONE ? undefined : inode,
      name: names[index],
    };
  }
}

function packPiece(piece: StoredPiece, numbers: Float64Array, start: number): number {
  let at = start;
  numbers[at++] = piece.start;
  numbers[at++] = piece.end;
  numbers[at++] = piece.compression;
  numbers[at++] = piece.skip;
  numbers[at++] = piece.decodedLength;
  numbers[at++] = piece.at;
  numbers[at++] = piece.length;
  return at;
}

function unpackPiece(next: () => number): StoredPiece {
  return {
    start: next(),
    end: next(),
    compression: next(),
    skip: next(),
    decodedLength: next(),
    at: next(),
    length: next(),
  };
}

function packAttributes(
  attributes: Metadata["attributes"],
  numbers: Float64Array,
  start: number,
): number {
  let at = start;
  numbers[at++] = attributes?.permissions ?? NONE;
  if (!attributes) return at;
  numbers[at++] = attributes.uid;
  numbers[at++] = attributes.gid;
  numbers[at++] = attributes.accessed.seconds;
  numbers[at++] = attributes.accessed.nanoseconds;
  numbers[at++] = attributes.modified.seconds;
  numbers[at++] = attributes.modified.nanoseconds;
  return at;
}

function unpackAttributes(next: () => number): Metadata["attributes"] {
  const permissions = next();
  if (permissions === NONE) return undefined;
  return {
    permissions,
    uid: next(),
    gid: next(),
    accessed: { seconds: next(), nanoseconds: next() },
    modified: { seconds: next(), nanoseconds: next() },
  };
}
