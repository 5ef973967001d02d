import { IntervalSet } from "../base/interval-set.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import type { ChunkMap } from "./chunk-map.ts";
import type { Chunk, DeviceAddress } from "./chunk.ts";

/**
 * How many more devices can fail, whichever they are, with all of a chunk still readable. It is
 * negative if the absent stripes have already cost some of it.
 */
export function spareDevices(
  { stripes, profile }: Chunk,
  isAbsent: (stripe: DeviceAddress) => boolean,
): number {
  if (profile.parity > 0) return profile.parity - stripes.filter(isAbsent).length;
  let fewestHolders = Infinity;
  for (let first = 0; first < stripes.length; first += profile.copies) {
    const left = stripes.slice(first, first + profile.copies).filter((each) => !isAbsent(each));
    fewestHolders = Math.min(fewestHolders, new Set(left.map(({ devid }) => devid)).size);
  }
  return fewestHolders - 1;
}

/** Whether all of a chunk can be read from the devices that are there, be they current or not. */
export function isReadableFrom(chunk: Chunk, members: ReadonlyMap<number, unknown>): boolean {
  return spareDevices(chunk, ({ devid }) => !members.has(devid)) >= 0;
}

/** The addresses of the data chunks that have a stripe on a device. */
export function dataOn(chunks: ChunkMap, devid: number): IntervalSet {
  return new IntervalSet(
    chunks.all
      .filter(({ flags }) => flags & BlockGroupFlag.DATA)
      .filter(({ stripes }) => stripes.some((stripe) => stripe.devid === devid))
      .map(({ start, end }) => [start, end]),
  );
}
