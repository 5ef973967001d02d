/** What a thread is told to write, and the flat form in which that travels: objects are slow to clone. */
import type { ByteString } from "../../base/byte-string.ts";
import type { Xattr } from "../../files/inode.ts";
import type { StoredPiece } from "../../files/stored-piece.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Metadata } from "./attributes.ts";

const NONE = -1;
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
  const numbers: number[] = [];
  const xattrs = new Map<number, readonly Xattr[]>();
  orders.forEach(({ number, descriptor = NONE, pieces, inode }, index) => {
    numbers.push(number, descriptor, pieces.length);
    for (const { start, end, compression, skip, decodedLength, at, length } of pieces) {
      numbers.push(start, end, compression, skip, decodedLength, at, length);
    }
    numbers.push(inode?.size ?? NONE, inode?.attributes?.permissions ?? NONE);
    if (inode?.attributes) {
      const { uid, gid, accessed, modified } = inode.attributes;
      numbers.push(uid, gid, accessed.seconds, accessed.nanoseconds);
      numbers.push(modified.seconds, modified.nanoseconds);
    }
    if (inode?.xattrs.length) xattrs.set(index, inode.xattrs);
  });
  return {
    numbers: new Float64Array(numbers),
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
