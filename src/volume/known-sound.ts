import { NumberMap } from "../base/number-map.ts";
import type { TreeBlock } from "../ondisk/tree-block.ts";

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
  has(block: TreeBlock): boolean {
    return this.checksums.get(block.address) === stampOf(block);
  }

  add(block: TreeBlock): void {
    if (this.count++ < MOST_BLOCKS) this.checksums.set(block.address, stampOf(block));
  }
}

function stampOf({ view }: TreeBlock): number {
  return view.getInt32(0);
}
