import type { NumberMap } from "../../base/number-map.ts";
import { bisect } from "../../base/numbers.ts";
import type { Locate, RunSource } from "./mapped-device.ts";

/** `base`, but for the chunks that `places` lists by number: those lie at that offset in `store`. */
export function remapped(
  base: RunSource,
  store: RunSource,
  chunkSize: number,
  places: NumberMap,
): Locate {
  const listed: number[] = [];
  places.forEach((_, chunk) => listed.push(chunk));
  const chunks = Float64Array.from(listed).sort();
  return (offset) => {
    const chunk = Math.floor(offset / chunkSize);
    const within = offset % chunkSize;
    const place = places.get(chunk);
    if (place !== undefined) {
      return { source: store, offset: place + within, length: chunkSize - within };
    }
    const next = chunks[bisect(chunks.length, (index) => chunks[index]! > chunk)] ?? Infinity;
    return { source: base, offset, length: next * chunkSize - offset };
  };
}
