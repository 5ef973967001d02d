/** The part of a scrub that takes the processor's time. It needs no filesystem, and runs on any thread. */
import type { Checksum } from "../../ondisk/checksum.ts";

export interface SumsJob {
  readonly sectorSize: number;
  readonly data: Uint8Array;
  /** One for each sector from the start of `data` on. */
  readonly sums: Uint8Array;
}

/** The numbers of the sectors that do not match. */
export function mismatches(checksum: Checksum, { sectorSize, data, sums }: SumsJob): number[] {
  const length = (sums.length / checksum.size) * sectorSize;
  return checksum.mismatches(data.subarray(0, length), sums, sectorSize);
}
