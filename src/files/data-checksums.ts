import type { IntervalSet } from "../base/interval-set.ts";
import { LruCache } from "../base/lru-cache.ts";
import { MIB, roundDown } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { key, KeyType, ObjectId, type Key, type KeyRange } from "../ondisk/key.ts";
import type { Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

const WINDOW_SECTORS = 2048;
const CACHE_BYTES = 8 * MIB;

/** The checksums of a run of sectors. */
export interface SectorSums {
  readonly sums: Uint8Array;
  /** Per sector: 1 if `sums` has its checksum. */
  readonly known: Uint8Array;
}

interface Window extends SectorSums {
  isSuspect: boolean;
  corrected?: SectorSums;
}

/**
 * Data checksums by address. An item is keyed by its first sector, so a search has to begin well
 * before the address; whole windows are loaded and cached to pay for that once.
 */
export class DataChecksums {
  private readonly windows: LruCache<Logical, Window>;
  private readonly sectorSize: number;
  private readonly sumSize: number;
  /** The most bytes that one item can cover. */
  private readonly itemReach: number;

  /** Where several `trees` cover a sector, the last counts. */
  constructor(
    { superblock, checksum }: Volume,
    private readonly trees: readonly Tree[],
    /** Is asked about a range of a tree that lacks a wanted checksum, or breaks a rule. */
    private readonly correct?: (tree: Tree, keys: KeyRange) => Tree,
  ) {
    this.sectorSize = superblock.sectorSize;
    this.sumSize = checksum.size;
    this.itemReach = Math.ceil(superblock.nodeSize / checksum.size) * this.sectorSize;
    this.windows = new LruCache(CACHE_BYTES / (WINDOW_SECTORS * checksum.size));
  }

  /** Fills the start of `target` for `count` sectors from `address` on. */
  fetch(address: Logical, count: number, target: SectorSums): void {
    const { sectorSize, sumSize } = this;
    for (let done = 0; done < count;) {
      const at = address + done * sectorSize;
      const start = roundDown(at, WINDOW_SECTORS * sectorSize);
      const first = (at - start) / sectorSize;
      const end = Math.min(first + count - done, WINDOW_SECTORS);
      const window = this.windowAt(start);
      const isWhole = !window.isSuspect && !window.known.subarray(first, end).includes(0);
      const { sums, known } =
        isWhole || !this.correct ? window : (window.corrected ??= this.load(start, this.correct));
      target.sums.set(sums.subarray(first * sumSize, end * sumSize), done * sumSize);
      target.known.set(known.subarray(first, end), done);
      done += end - first;
    }
  }

  /** Whether every sector of a range has a checksum. */
  cover(address: Logical, length: number): boolean {
    const { sectorSize } = this;
    for (let done = 0; done < length; done += sectorSize) {
      const start = roundDown(address + done, WINDOW_SECTORS * sectorSize);
      const { known } = this.windowAt(start);
      if (!known[(address + done - start) / sectorSize]) return false;
    }
    return true;
  }

  /** The keys that are read for the data at these addresses. */
  keysFor(data: IntervalSet): KeyRange[] {
    const windows = [...data.widenedTo(WINDOW_SECTORS * this.sectorSize)];
    return windows
      .filter(([, end]) => Number.isSafeInteger(end))
      .map((each) => this.keysIn(...each));
  }

  private keysIn(start: Logical, end: Logical): KeyRange {
    const keyAt = (address: Logical): Key =>
      key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, address);
    return {
      first: keyAt(Math.max(start - this.itemReach, 0)),
      last: keyAt(end - this.sectorSize),
    };
  }

  private windowAt(start: Logical): Window {
    let window = this.windows.get(start);
    if (!window) this.windows.set(start, (window = this.load(start)));
    return window;
  }

  private load(start: Logical, correct?: DataChecksums["correct"]): Window {
    const { sectorSize, sumSize } = this;
    const window = {
      sums: new Uint8Array(WINDOW_SECTORS * sumSize),
      known: new Uint8Array(WINDOW_SECTORS),
      isSuspect: false,
    };
    const range = this.keysIn(start, start + WINDOW_SECTORS * sectorSize);
    for (const tree of this.trees) {
      for (const cursor = (correct?.(tree, range) ?? tree).items(range); cursor.next();) {
        window.isSuspect ||= cursor.suspect;
        const { offset, at, size, leaf } = cursor.item;
        const itemFirst = (offset - start) / sectorSize;
        const first = Math.max(itemFirst, 0);
        const end = Math.min(itemFirst + size / sumSize, WINDOW_SECTORS);
        // An item in doubt may be an older one, which was written for other data.
        if (first >= end || !Number.isInteger(itemFirst) || cursor.doubt) continue;
        const from = at + (first - itemFirst) * sumSize;
        window.sums.set(leaf.bytes.subarray(from, from + (end - first) * sumSize), first * sumSize);
        window.known.fill(1, first, end);
      }
    }
    return window;
  }
}
