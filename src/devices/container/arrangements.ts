/** The two ways to make one device of several, which md, LVM and VMDK share. */
import { bisect } from "../../base/numbers.ts";
import type { Locate, RunSource } from "./mapped-device.ts";

export interface Stretch {
  readonly size: number;
  /** By the offset within the stretch. */
  readonly locate: Locate;
}

export function stretchOf(source: RunSource, start: number, size: number): Stretch {
  return { size, locate: (offset) => ({ source, offset: start + offset, length: size - offset }) };
}

export function endToEnd(stretches: readonly Stretch[]): Stretch {
  let size = 0;
  const ends = stretches.map((stretch) => (size += stretch.size));
  return {
    size,
    locate(offset) {
      const index = bisect(ends.length, (at) => ends[at]! > offset);
      const run = stretches[index]!.locate(offset - (ends[index - 1] ?? 0));
      return { ...run, length: Math.min(run.length, ends[index]! - offset) };
    },
  };
}

/** Chunks dealt out in turn to columns of one size, which is a multiple of the chunk size. */
export function striped(columns: readonly Stretch[], chunkSize: number): Stretch {
  return {
    size: columns.length * columns[0]!.size,
    locate(offset) {
      const chunk = Math.floor(offset / chunkSize);
      const within = offset % chunkSize;
      const row = Math.floor(chunk / columns.length);
      const run = columns[chunk % columns.length]!.locate(row * chunkSize + within);
      return { ...run, length: Math.min(run.length, chunkSize - within) };
    },
  };
}
