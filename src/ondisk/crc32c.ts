import { viewOf } from "../base/bytes.ts";
import { once, remembered } from "../base/once.ts";
import {
  createShortener,
  INPUT_STEP,
  LONGEST_INPUT,
  RESULT_LENGTH,
  SHORTEST_INPUT,
} from "./crc32c-shortener.ts";

const REVERSED_POLYNOMIAL = 0x82f63b78;
const TABLE_SIZE = 256;

/** Four tables in a row: table n advances a byte through n further zero bytes. */
const TABLES = new Int32Array(4 * TABLE_SIZE);
for (let index = 0; index < TABLES.length; index++) {
  let crc = index < TABLE_SIZE ? index : TABLES[index - TABLE_SIZE]!;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? REVERSED_POLYNOMIAL : 0);
  TABLES[index] = crc;
}

/** A CRC after as many zero bytes as the tables are for. The first is for its highest byte. */
function advanced(crc: number, tables: Int32Array): number {
  return (
    tables[3 * TABLE_SIZE + (crc & 0xff)]! ^
    tables[2 * TABLE_SIZE + ((crc >>> 8) & 0xff)]! ^
    tables[TABLE_SIZE + ((crc >>> 16) & 0xff)]! ^
    tables[crc >>> 24]!
  );
}

/** The bare CRC, with no inversion on the way in or out, as btrfs's hashes use it. */
export function rawCrc32c(seed: number, view: DataView, start: number, end: number): number {
  let crc = seed | 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    crc = advanced(crc ^ view.getInt32(at, true), TABLES);
  }
  for (; at < end; at++) crc = TABLES[(crc ^ view.getUint8(at)) & 0xff]! ^ (crc >>> 8);
  return crc >>> 0;
}

const loadShortener = once(createShortener);

/**
 * This thread's buffer for data that is read only to be checksummed. It fits in the processor's cache,
 * and saves `crc32c` a copy.
 */
export const checksumBuffer = once(() => loadShortener()?.lent ?? new Uint8Array(LONGEST_INPUT));

/** The standard CRC-32C, whose seed is all ones. */
export function crc32c(bytes: Uint8Array, seed = -1): number {
  const shortener = bytes.length >= SHORTEST_INPUT ? loadShortener() : undefined;
  let crc = seed;
  let at = 0;
  while (shortener && bytes.length - at >= SHORTEST_INPUT) {
    const length = Math.min(bytes.length - at, LONGEST_INPUT) & -INPUT_STEP;
    shortener.shorten(crc, length === bytes.length ? bytes : bytes.subarray(at, at + length));
    crc = rawCrc32c(0, shortener.result, 0, RESULT_LENGTH);
    at += length;
  }
  if (at < bytes.length) crc = rawCrc32c(crc, viewOf(bytes), at, bytes.length);
  return ~crc >>> 0;
}

const tablesByLength = new Map<number, Int32Array>();

/** The CRC-32C of pieces laid end to end, from their own. All are `pieceLength` bytes long. */
export function joinedCrc32c(sums: DataView, pieceLength: number): number {
  const tables = remembered(tablesByLength, pieceLength, () => tablesFor(pieceLength));
  let crc = 0;
  for (let at = 0, end = sums.byteLength; at < end; at += 4) {
    crc = advanced(crc, tables) ^ sums.getInt32(at, true);
  }
  return crc >>> 0;
}

/** A CRC is linear, so only the entries of one bit need working out. */
function tablesFor(length: number): Int32Array {
  const zeros = new DataView(new ArrayBuffer(length));
  const tables = new Int32Array(TABLES.length);
  for (let index = 0; index < tables.length; index++) {
    const byte = index % TABLE_SIZE;
    const lowestBit = byte & -byte;
    if (byte !== lowestBit) {
      tables[index] = tables[index - lowestBit]! ^ tables[index - byte + lowestBit]!;
    } else if (byte !== 0) {
      const shift = 24 - 8 * Math.floor(index / TABLE_SIZE);
      tables[index] = rawCrc32c(byte << shift, zeros, 0, length);
    }
  }
  return tables;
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

/** The four bytes, as a little-endian word, whose raw CRC is `crc`. */
export function wordWithCrc32c(seed: number, crc: number): number {
  let word = crc | 0;
  for (let bit = 0; bit < 32; bit++) {
    word = word < 0 ? ((word ^ REVERSED_POLYNOMIAL) << 1) | 1 : word << 1;
  }
  return word ^ seed;
}
