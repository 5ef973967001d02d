const ZERO = 0x30;
const MINUS = 0x2d;
/** So many digits fit a 32-bit integer, which is quick to divide. */
const GROUP_DIGITS = 9;
const GROUP = 10 ** GROUP_DIGITS;

/** Of a safe integer, with its sign. */
export const LONGEST_DECIMAL = 17;

/** Spells a safe integer without making a string, and gives the place after it. */
export function putDecimal(bytes: Uint8Array, start: number, value: number): number {
  let at = start;
  if (value < 0) bytes[at++] = MINUS;
  const magnitude = Math.abs(value);
  const high = Math.floor(magnitude / GROUP);
  const low = magnitude - high * GROUP;
  if (high === 0) return putDigits(bytes, at, low, digitCount(low));
  return putDigits(bytes, putDigits(bytes, at, high, digitCount(high)), low, GROUP_DIGITS);
}

function digitCount(value: number): number {
  let count = 1;
  for (let limit = 10; value >= limit; limit *= 10) count++;
  return count;
}

function putDigits(bytes: Uint8Array, start: number, value: number, count: number): number {
  for (let at = start + count - 1, rest = value | 0; at >= start; at--) {
    const tens = (rest / 10) | 0;
    bytes[at] = ZERO + rest - 10 * tens;
    rest = tens;
  }
  return start + count;
}
