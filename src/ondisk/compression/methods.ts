import { KIB } from "../../base/numbers.ts";

/** The values of a file extent item's `compression` field. */
export const Compression = { NONE: 0, ZLIB: 1, LZO: 2, ZSTD: 3 } as const;

/**
 * The number by which encoded reads and writes know a method, or 0. LZO has one for each sector
 * size, from 4 KiB up.
 */
export function ioctlEncoding(compression: number, sectorSize: number): number {
  if (compression === Compression.LZO) return 3 + Math.log2(sectorSize / (4 * KIB));
  return { [Compression.ZLIB]: 1, [Compression.ZSTD]: 2 }[compression] ?? 0;
}

/** A compressed extent holds no more than this, either as stored or as decoded. */
export const MAX_COMPRESSED_EXTENT_SIZE = 128 * KIB;

/** What a method's decoder made of an extent. */
export interface Expansion {
  /** How much of the target was written. What lies beyond is left in any state. */
  length: number;
  damage?: DecodeFault;
}

/** The first damage that a decoder noticed, and how many bytes it had produced by then. */
export interface DecodeFault {
  reason: string;
  decodedBytes: number;
}
