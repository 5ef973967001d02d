import { viewOf } from "../base/bytes.ts";
import { loadOptionalPackage } from "../base/load-package.ts";

const REVERSED_POLYNOMIAL = 0x82f63b78;
const TABLE_SIZE = 256;

/** Four tables in a row: table n advances a byte through n further zero bytes. */
const TABLES = new Int32Array(4 * TABLE_SIZE);
for (let index = 0; index < TABLES.length; index++) {
  let crc = index < TABLE_SIZE ? index : TABLES[index - TABLE_SIZE]!;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? REVERSED_POLYNOMIAL : 0);
  TABLES[index] = crc;
}

/** The bare CRC, with no inversion on the way in or out, as btrfs's hashes use it. */
export function rawCrc32c(seed: number, view: DataView, start: number, end: number): number {
  let crc = seed | 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    crc ^= view.getInt32(at, true);
    crc =
      TABLES[3 * TABLE_SIZE + (crc & 0xff)]! ^
      TABLES[2 * TABLE_SIZE + ((crc >>> 8) & 0xff)]! ^
      TABLES[TABLE_SIZE + ((crc >>> 16) & 0xff)]! ^
      TABLES[crc >>> 24]!;
  }
  for (; at < end; at++) crc = TABLES[(crc ^ view.getUint8(at)) & 0xff]! ^ (crc >>> 8);
  return crc >>> 0;
}

type Crc32c = (bytes: Uint8Array) => number;

export const portableCrc32c: Crc32c = (bytes) =>
  ~rawCrc32c(-1, viewOf(bytes), 0, bytes.length) >>> 0;

let fastest: Crc32c | undefined;

/** The standard CRC-32C, by the processor's own instruction where the native package loads. */
export function crc32c(bytes: Uint8Array): number {
  fastest ??= loadOptionalPackage<{ crc32c: Crc32c }>("@node-rs/crc32")?.crc32c ?? portableCrc32c;
  return fastest(bytes);
}

/**
 * Which single bit of `length` bytes changes their CRC by `difference`, counted from the lowest bit
 * of the first byte. A CRC is linear, so the change depends only on the bit's distance from the end.
 */
export function flippedBitOf(difference: number, length: number): number | undefined {
  let change = 1;
  for (let bit = 8 * length - 1; bit >= 0; bit--) {
    change = (change >>> 1) ^ (change & 1 ? REVERSED_POLYNOMIAL : 0);
    if (change >>> 0 === difference) return bit;
  }
  return undefined;
}
