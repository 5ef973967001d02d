import { IntervalSet } from "../../base/interval-set.ts";
import { MIB, roundDown } from "../../base/numbers.ts";
import { remembered } from "../../base/once.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { extentItem } from "../../ondisk/extent-items.ts";
import {
  LONGEST_EXTENT,
  neededLength,
  neededStart,
  pointsAtDisk,
} from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import type { FoundBlock, FoundBlocks } from "./catalog.ts";

const WINDOW_BYTES = MIB;

/**
 * When space was given to new data, by every leaf that was found. A record of some space, be it a
 * checksum or a file extent, says nothing about what was put there after the record was written.
 */
export class Allocations {
  /** By window, and then by generation. */
  private readonly windows = new Map<Logical, Map<number, IntervalSet>>();
  /** The newest last. */
  private readonly unread: FoundBlock[];

  constructor(private readonly found: FoundBlocks) {
    this.unread = [TreeId.FS, TreeId.EXTENT, TreeId.LOG]
      .flatMap((tree) => found.catalog().overlapping(tree, 0))
      .sort((a, b) => a.generation - b.generation);
  }

  /** The parts of a range that were allocated after a generation. */
  after(generation: number, start: Logical, length: number): IntervalSet {
    while ((this.unread.at(-1)?.generation ?? 0) > generation) this.note(this.unread.pop()!);
    const taken = new IntervalSet();
    for (const window of windowsOf(start, length)) {
      for (const [born, space] of this.windows.get(window) ?? []) {
        if (born <= generation) continue;
        for (const [from, to] of space.within(start, start + length)) taken.add(from, to);
      }
    }
    return taken;
  }

  private note(leaf: FoundBlock): void {
    for (const item of this.found.itemsIn(leaf)) {
      const { type, view, at } = item;
      if (type === KeyType.EXTENT_ITEM) {
        this.add(extentItem.generation.get(view, at), item.objectid, item.offset);
      } else if (pointsAtDisk(item)) {
        this.add(fileExtent.generation.get(view, at), neededStart(item), neededLength(item));
      }
    }
  }

  private add(generation: number, start: Logical, length: number): void {
    for (const window of windowsOf(start, length)) {
      const byGeneration = remembered(this.windows, window, () => new Map());
      remembered(byGeneration, generation, () => new IntervalSet()).add(start, start + length);
    }
  }
}

function* windowsOf(start: Logical, length: number): Generator<Logical> {
  const end = start + Math.min(length, LONGEST_EXTENT);
  if (!Number.isSafeInteger(end)) return;
  for (let at = roundDown(start, WINDOW_BYTES); at < end; at += WINDOW_BYTES) yield at;
}
