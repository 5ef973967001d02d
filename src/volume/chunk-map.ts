import { bisect } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { MIN_BLOCK_SIZE } from "../ondisk/superblock.ts";
import type { Chunk } from "./chunk.ts";

/** The chunks, in the order of their addresses. */
export class ChunkMap {
  /** Goes up with each change. */
  revision = 0;
  private readonly sorted: Chunk[] = [];

  constructor(chunks: Iterable<Chunk> = []) {
    for (const chunk of chunks) this.add(chunk);
  }

  get all(): readonly Chunk[] {
    return this.sorted;
  }

  /**
   * Adds a chunk, unless one already starts there or none can. Where chunks overlap, the one that
   * starts later counts, since a length is more often wrong than a key.
   */
  add(chunk: Chunk): void {
    const index = this.countUpTo(chunk.start);
    if (this.sorted[index - 1]?.start === chunk.start || chunk.start % MIN_BLOCK_SIZE) return;
    this.sorted.splice(index, 0, chunk);
    this.revision++;
  }

  remove(start: Logical): void {
    const index = this.countUpTo(start) - 1;
    if (this.sorted[index]?.start !== start) return;
    this.sorted.splice(index, 1);
    this.revision++;
  }

  find(address: Logical): Chunk | undefined {
    const chunk = this.sorted[this.countUpTo(address) - 1];
    return chunk && address < chunk.end ? chunk : undefined;
  }

  overlaps(start: Logical, end: Logical): boolean {
    return (this.sorted[this.countUpTo(end - 1) - 1]?.end ?? 0) > start;
  }

  private countUpTo(address: Logical): number {
    return bisect(this.sorted.length, (index) => this.sorted[index]!.start > address);
  }
}
