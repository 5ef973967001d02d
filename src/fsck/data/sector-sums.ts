/** The part of a scrub that takes the processor's time. It needs no filesystem, and runs on any thread. */
import type { FilePlace } from "../../devices/device.ts";
import { readAt } from "../../devices/host/file-device.ts";
import type { Checksum } from "../../ondisk/checksum.ts";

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

let ownBytes = new Uint8Array();

export function compareSums(checksum: Checksum, { sectorSize, data, sums }: SumsJob): SumsResult {
  const length = (sums.length / checksum.size) * sectorSize;
  const mismatchesIn = (bytes: Uint8Array): number[] =>
    checksum.mismatches(bytes.subarray(0, length), sums, sectorSize);
  if (data instanceof Uint8Array) return { wrong: mismatchesIn(data) };

  if (ownBytes.length < length) ownBytes = new Uint8Array(length);
  const started = performance.now();
  const failure = readAt(data, ownBytes.subarray(0, length));
  const milliseconds = performance.now() - started;
  return { wrong: failure ? undefined : mismatchesIn(ownBytes), milliseconds };
}
