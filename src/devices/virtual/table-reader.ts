import { viewOf } from "../../base/bytes.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { KIB, roundDown } from "../../base/numbers.ts";
import type { Device } from "../device.ts";
import { bytesAt } from "../container/layer.ts";

const PAGE_SIZE = 4 * KIB;
const CACHED_PAGES = 4096;
const WORD_SIZE = 4;

/** Reads an image's tables a page at a time, so that no size in its header sizes an allocation. */
export class TableReader {
  private readonly pages = new LruCache<number, DataView>(CACHED_PAGES);

  constructor(
    private readonly source: Device,
    private readonly order: "little-endian" | "big-endian",
  ) {}

  /** The 32 bits at `offset`; undefined if they are out of line or cannot be read. */
  word(offset: number): number | undefined {
    if (offset % WORD_SIZE !== 0 || !(offset + WORD_SIZE <= this.source.size)) return undefined;
    const start = roundDown(offset, PAGE_SIZE);
    let page = this.pages.get(start);
    if (!page) {
      const bytes = bytesAt(this.source, start, Math.min(PAGE_SIZE, this.source.size - start));
      if (!bytes) return undefined;
      page = viewOf(bytes);
      this.pages.set(start, page);
    }
    return page.getUint32(offset - start, this.order === "little-endian");
  }

  /** The halves of the 64 bits at `offset`. Entries keep flags in bits that a number would lose. */
  pair(offset: number): { high: number; low: number } | undefined {
    const first = this.word(offset);
    const second = this.word(offset + WORD_SIZE);
    if (first === undefined || second === undefined) return undefined;
    return this.order === "big-endian"
      ? { high: first, low: second }
      : { high: second, low: first };
  }
}
