import { KIB } from "../../base/numbers.ts";

/** The values of a file extent item's `compression` field. */
export const Compression = { NONE: 0, ZLIB: 1, LZO: 2, ZSTD: 3 } as const;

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
