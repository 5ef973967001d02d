/** The part of a scrub that takes the processor's time. It needs no filesystem, and runs on any thread. */
import type { FilePlace } from "../../devices/device.ts";
import { readAt } from "../../devices/host/file-device.ts";
import type { Checksum } from "../../ondisk/checksum.ts";
import { checksumBuffer } from "../../ondisk/crc32c.ts";

export interface SumsJob {
  readonly sectorSize: number;
  /** The sectors, or where to read them. */
  readonly data: Uint8Array | FilePlace;
  /** One for each sector from the start of `data` on. */
  readonly sums: Uint8Array;
}

export interface SumsResult {
  /** The numbers of the sectors that do not match. Undefined if they could not be read in one go. */
  readonly wrong: number[] | undefined;
  /** How long the read took, if the job made one. */
  readonly milliseconds?: number;
}

export function compareSums(checksum: Checksum, { sectorSize, data, sums }: SumsJob): SumsResult {
  const count = sums.length / checksum.size;
  if (data instanceof Uint8Array) {
    return { wrong: checksum.mismatches(data.subarray(0, count * sectorSize), sums, sectorSize) };
  }
  const buffer = checksumBuffer();
  const perSlice = buffer.length / sectorSize;
  const wrong = [];
  let milliseconds = 0;
  for (let first = 0; first < count; first += perSlice) {
    const end = Math.min(first + perSlice, count);
    const slice = buffer.subarray(0, (end - first) * sectorSize);
    const started = performance.now();
    const failure = readAt({ ...data, position: data.position + first * sectorSize }, slice);
    milliseconds += performance.now() - started;
    if (failure) return { wrong: undefined, milliseconds };
    const ownSums = sums.subarray(first * checksum.size, end * checksum.size);
    for (const index of checksum.mismatches(slice, ownSums, sectorSize)) wrong.push(first + index);
  }
  return { wrong, milliseconds };
}
