import type { IntervalSet } from "../base/interval-set.ts";
import type { Logical } from "./addresses.ts";

/** One bit for each sector from `start` on, set where it is free. */
export function addBitmap(
  free: IntervalSet,
  bitmap: Uint8Array,
  start: Logical,
  end: Logical,
  sectorSize: number,
): void {
  const bits = Math.min(bitmap.length * 8, (end - start) / sectorSize);
  for (let bit = 0; bit < bits; bit++) {
    const isFree = (bitmap[bit >>> 3]! >>> (bit & 7)) & 1;
    if (isFree) free.add(start + bit * sectorSize, start + (bit + 1) * sectorSize);
  }
}
