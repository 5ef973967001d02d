import type { TransientBytes } from "../base/bytes.ts";
import { NumberMap } from "../base/number-map.ts";
import type { Logical } from "../ondisk/addresses.ts";

/** They take 32 bytes each at most, and stand for 16 GiB of metadata with the usual node size. */
const MOST_BLOCKS = 2 ** 20;

/**
 * The blocks in which the tree-checker found nothing, by address and checksum. A later pass over a
 * tree that has left the cache verifies each checksum again, but need not apply each rule again.
 */
export class KnownSound {
  private readonly checksums = new NumberMap();
  private count = 0;

  /** The block must have the checksum that it states. */
  has(address: Logical, bytes: TransientBytes): boolean {
    return this.checksums.get(address) === stampOf(bytes);
  }

  add(address: Logical, bytes: TransientBytes): void {
    if (this.count++ < MOST_BLOCKS) this.checksums.set(address, stampOf(bytes));
  }
}

function stampOf(bytes: TransientBytes): number {
  return bytes[0]! | (bytes[1]! << 8) | (bytes[2]! << 16) | (bytes[3]! << 24);
}
