import { ObjectId } from "../ondisk/key.ts";

const PAGE_BITS = 1024;

/** A set of inode numbers, which cluster: a million of them take well under a megabyte. */
export class InodeSet {
  private readonly pages = new Map<number, Uint8Array>();

  has(inode: number): boolean {
    const bit = inode % PAGE_BITS;
    const page = this.pages.get(inode - bit);
    return page !== undefined && (page[bit >> 3]! & (1 << (bit & 7))) !== 0;
  }

  /** Returns whether it is new. */
  add(inode: number): boolean {
    if (this.has(inode)) return false;
    const bit = inode % PAGE_BITS;
    let page = this.pages.get(inode - bit);
    if (!page) this.pages.set(inode - bit, (page = new Uint8Array(PAGE_BITS / 8)));
    page[bit >> 3]! |= 1 << (bit & 7);
    return true;
  }

  [Symbol.iterator](): Generator<number> {
    return this.without(new InodeSet());
  }

  /** In ascending order. */
  *without(other: InodeSet): Generator<number> {
    for (const first of [...this.pages.keys()].sort((a, b) => a - b)) {
      for (let bit = 0; bit < PAGE_BITS; bit++) {
        if (this.has(first + bit) && !other.has(first + bit)) yield first + bit;
      }
    }
  }
}

/** Inode numbers start at that of the root directory; the special objects are negative. */
export function isInodeNumber(objectid: number): boolean {
  return objectid >= ObjectId.FIRST_FREE && Number.isSafeInteger(objectid + PAGE_BITS);
}

export interface InodeAddress {
  readonly subvolume: number;
  readonly inode: number;
}
