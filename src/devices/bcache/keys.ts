/** bcache's keys, of which its btree and its journal are made, and the extents that they state. */
import { layout, u64 } from "../../ondisk/layout.ts";
import { SECTOR } from "../container/layer.ts";

/** Up to seven pointers follow. `bits` holds several fields. */
const keyHeader = layout({ bits: u64, endSector: u64 });
const word = u64.placedAt(0);

export interface Pointer {
  /** In the cache. */
  readonly offset: number;
  /** That of its bucket when it was written. */
  readonly generation: number;
}

/** A stretch of a cached device, or the last of those below a node of the btree. */
export interface Key {
  /** Which of the cached devices. */
  readonly inode: number;
  readonly end: number;
  readonly size: number;
  readonly isDirty: boolean;
  /** Undefined in a key that only takes the place of older ones. */
  readonly pointer: Pointer | undefined;
  readonly byteLength: number;
}

export function keyAt(view: DataView, at: number): Key {
  const [high, low] = [keyHeader.bits.high(view, at), keyHeader.bits.low(view, at)];
  const pointerCount = (high >>> 28) & 7;
  const hasPointer =
    pointerCount > 0 && at + keyHeader.byteLength + word.byteLength <= view.byteLength;
  return {
    inode: low & 0xfffff,
    end: keyHeader.endSector.get(view, at) * SECTOR,
    size: ((low >>> 20) | ((high & 0xf) << 12)) * SECTOR,
    isDirty: !!(high & 0x10),
    pointer: hasPointer ? pointerAt(view, at + keyHeader.byteLength) : undefined,
    byteLength: keyHeader.byteLength + pointerCount * word.byteLength,
  };
}

/** From the lowest bits up: 8 of generation, 43 of sector, and the number of the cache. */
function pointerAt(view: DataView, at: number): Pointer {
  const [high, low] = [word.high(view, at), word.low(view, at)];
  const sector = (high & 0x7ffff) * 2 ** 24 + (low >>> 8);
  return { offset: sector * SECTOR, generation: low & 0xff };
}

/** The first pointer of the key, as it is stored. It seeds the checksums of the node that it leads to. */
export function seedOf({ offset, generation }: Pointer): bigint {
  return (BigInt(offset / SECTOR) << 8n) | BigInt(generation);
}

/** All from `start` to the end of the view. */
export function* keysIn(view: DataView, start: number): Generator<Key> {
  for (let at = start; at + keyHeader.byteLength <= view.byteLength;) {
    const key = keyAt(view, at);
    yield key;
    at += key.byteLength;
  }
}

export function compareKeys(a: Key, b: Key): number {
  return a.inode - b.inode || a.end - b.end;
}

export interface Extent {
  readonly start: number;
  readonly end: number;
  /** What to add to an offset to find it in the cache. Undefined if the backing device has it. */
  readonly shift: number | undefined;
}

/** What shows of extents that are laid over each other in this order, sorted. */
export function flattened(extents: readonly Extent[], from = 0, to = extents.length): Extent[] {
  if (to - from <= 1) return extents.slice(from, to);
  const middle = (from + to) >>> 1;
  return overlaid(flattened(extents, from, middle), flattened(extents, middle, to));
}

/** Each list is sorted, and has no overlaps. */
function overlaid(lower: readonly Extent[], upper: readonly Extent[]): Extent[] {
  const shown: Extent[] = [];
  let next = 0;
  let covered = 0;
  for (const extent of lower) {
    let start = Math.max(extent.start, covered);
    for (; next < upper.length && upper[next]!.start < extent.end; next++) {
      const cover = upper[next]!;
      if (start < cover.start) shown.push({ ...extent, start, end: cover.start });
      shown.push(cover);
      covered = cover.end;
      start = Math.max(start, covered);
    }
    if (start < extent.end) shown.push(start === extent.start ? extent : { ...extent, start });
  }
  return shown.concat(upper.slice(next));
}
