/** Tells which device of a filesystem one without a superblock is, by what it holds. */
import type { Device } from "../../devices/device.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Prober } from "./prober.ts";
import { stripePlaceOf } from "./stripes.ts";

/** Mirrors hold the same, so it takes several chunks to tell them apart. */
const CHUNKS_TO_PROBE = 32;

export interface Clue {
  readonly chunk: Chunk;
  /** False if the chunk's stripes are known, but not their order. */
  readonly isOrdered: boolean;
}

/** By devid, for those of `vacant` that one of the devices turns out to be. */
export function identify(
  devices: readonly Device[],
  vacant: Iterable<number>,
  clues: readonly Clue[],
  prober: Prober,
): Map<number, Device> {
  const matches = [...vacant].flatMap((devid) => {
    const own = clues.filter(({ chunk }) => chunk.stripes.some((place) => place.devid === devid));
    // A chunk with no other copy says most.
    own.sort((a, b) => a.chunk.profile.copies - b.chunk.profile.copies);
    return devices.map((device) => ({
      devid,
      device,
      score: own
        .slice(0, CHUNKS_TO_PROBE)
        .reduce((sum, clue) => sum + scoreOf(clue, devid, device, prober), 0),
    }));
  });
  const identified = new Map<number, Device>();
  for (const { devid, device, score } of matches.sort((a, b) => b.score - a.score)) {
    const isOpen = !identified.has(devid) && ![...identified.values()].includes(device);
    if (score > 0 && isOpen) identified.set(devid, device);
  }
  return identified;
}

function scoreOf(
  { chunk, isOrdered }: Clue,
  devid: number,
  device: Device,
  prober: Prober,
): number {
  let score = 0;
  for (const [stripe, place] of chunk.stripes.entries()) {
    if (place.devid !== devid) continue;
    const firstCopy = stripe - (stripe % chunk.profile.copies);
    score += prober
      .sight(chunk, device, place.offset)
      .filter(
        ({ address }) => !isOrdered || stripePlaceOf(chunk, address).stripe === firstCopy,
      ).length;
  }
  return score;
}
