/** Numbers as ASCII digits. */
import { once } from "../base/once.ts";
import { code, type Code } from "./code.ts";
import { putAscii, text } from "./text-memory.ts";

/** The numbers below 10,000, each as the bytes that spell it. The first digit is the lowest byte. */
const NUMERALS = new Int32Array(1e4);
/** The same with leading zeros. */
const FOUR_DIGITS = new Int32Array(1e4);

/** Comes before the first form is compiled. Most commands print none. */
export const prepareNumerals = once(() => {
  for (let value = 0; value < 1e4; value++) {
    const leading = value < 10 ? 0 : NUMERALS[(value / 10) | 0]!;
    const unusedBits = Math.clz32(leading) & ~7;
    NUMERALS[value] = leading | ((0x30 + (value % 10)) << (32 - unusedBits));
    FOUR_DIGITS[value] = (NUMERALS[value]! << (unusedBits - 8)) | 0x30303030;
  }
});

/** As `putDecimal64`, with no call for a small number. */
export function decimalCode(high: Code | 0, low: Code): Code {
  return code`{
    const high = ${high}, low = ${low};
    if (high === 0 && low >>> 0 < 1e4) {
      const numeral = ${NUMERALS}[low];
      text.setInt32(next, numeral, true);
      next += 4 - (Math.clz32(numeral) >> 3);
    } else next = ${putDecimal64}(next, high, low);
  }`;
}

/** A 64-bit number from its halves, as signed integers: larger ones would be boxed for the call. */
export function putDecimal64(next: number, high: number, low: number): number {
  if (high !== 0) return putLongDecimal(next, high, low);
  const upper = ((low >>> 0) / 1e4) | 0;
  const top = (upper / 1e4) | 0;
  const numeral = NUMERALS[top || upper || low]!;
  text.setInt32(next, numeral, true);
  next += 4 - (Math.clz32(numeral) >> 3);
  if (upper === 0) return next;
  if (top > 0) next = putFourDigits(next, upper - top * 1e4);
  return putFourDigits(next, (low - Math.imul(upper, 1e4)) | 0);
}

function putLongDecimal(next: number, high: number, low: number): number {
  const value = (high >>> 0) * 2 ** 32 + (low >>> 0);
  if (value >= 2 ** 53) {
    return putAscii(next, String((BigInt(high >>> 0) << 32n) | BigInt(low >>> 0)));
  }
  // Below 2^53 the quotient is never rounded up to the next whole number.
  const upper = (value / 1e8) | 0;
  const lower = (value - upper * 1e8) | 0;
  next = putFourDigits(putDecimal64(next, 0, upper), (lower / 1e4) | 0);
  return putFourDigits(next, lower % 1e4);
}

function putFourDigits(next: number, value: number): number {
  text.setInt32(next, FOUR_DIGITS[value]!, true);
  return next + 4;
}

/** A number below 100, with a leading zero. */
export function putTwoDigits(next: number, value: number): number {
  text.setInt16(next, FOUR_DIGITS[value]! >> 16, true);
  return next + 2;
}

/** A 64-bit number from its halves, with no leading zeros. */
export function putHex64(next: number, high: number, low: number): number {
  if (high === 0) return putHex32(next, low, Math.clz32(low | 1) >> 2);
  return putHex32(putHex32(next, high, Math.clz32(high) >> 2), low, 0);
}

function putHex32(next: number, value: number, skippedDigits: number): number {
  const rest = value << (4 * skippedDigits);
  text.setInt32(next, hexDigitsOf(rest >>> 16));
  text.setInt32(next + 4, hexDigitsOf(rest & 0xffff));
  return next + 8 - skippedDigits;
}

export function putHexBytes(next: number, view: DataView, start: number, end: number): number {
  for (let at = start; at < end; at++, next += 2) {
    text.setUint16(next, hexDigitsOf(view.getUint8(at)));
  }
  return next;
}

/** The four characters of 16 bits, the first in the highest byte. All four are worked out at once. */
function hexDigitsOf(value: number): number {
  const bytes = (value | (value << 8)) & 0x00ff00ff;
  const digits = (bytes | (bytes << 4)) & 0x0f0f0f0f;
  const letters = ((digits + 0x06060606) >> 4) & 0x01010101;
  // "a" comes 39 places after the character that follows "9".
  return digits + 0x30303030 + 39 * letters;
}
