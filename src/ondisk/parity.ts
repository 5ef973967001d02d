/** RAID5 and RAID6 arithmetic. P is the XOR of the data; Q is the sum of 2^i · D_i over GF(2^8). */
const POLYNOMIAL = 0x11d;
const GROUP_ORDER = 255;

const POWERS = new Uint8Array(GROUP_ORDER);
const LOGARITHMS = new Uint8Array(GROUP_ORDER + 1);
for (let exponent = 0, value = 1; exponent < GROUP_ORDER; exponent++) {
  POWERS[exponent] = value;
  LOGARITHMS[value] = exponent;
  value = (value << 1) ^ (value & 0x80 ? POLYNOMIAL : 0);
}

const productTables: Uint8Array[] = [];

/** Adds 2^exponent · source to target. */
export function addScaled(target: Uint8Array, source: Uint8Array, exponent: number): void {
  const reduced = ((exponent % GROUP_ORDER) + GROUP_ORDER) % GROUP_ORDER;
  if (reduced === 0) return addInto(target, source);
  const products = (productTables[reduced] ??= LOGARITHMS.map((logarithm, value) =>
    value === 0 ? 0 : POWERS[(logarithm + reduced) % GROUP_ORDER]!,
  ));
  for (let at = 0; at < target.length; at++) target[at]! ^= products[source[at]!]!;
}

/** P, and for RAID6 Q as well. */
export function parityOf(data: readonly Uint8Array[], count: number): Uint8Array[] {
  return Array.from({ length: count }, (_, syndrome) => {
    const parity = new Uint8Array(data[0]!.length);
    data.forEach((bytes, column) => addScaled(parity, bytes, syndrome * column));
    return parity;
  });
}

/**
 * Each column's factor, as a power of 2, in a sum that gives the data column `wanted`; undefined
 * for a column that takes no part. Data columns come first, then P, then Q. `without` is a second
 * column to do without, which takes RAID6 unless it is Q.
 */
export function recoveryFactors(
  dataColumns: number,
  wanted: number,
  without: number,
): (number | undefined)[] {
  const p = dataColumns;
  const q = dataColumns + 1;
  // Every row satisfies P + ΣD = 0 and Q + Σ 2^i·D = 0. Mix the two so that `without` cancels.
  const inP = (column: number): number => (column === q ? 0 : 1);
  const inQ = (column: number): number => (column === p ? 0 : column === q ? 1 : power(column));
  const weight = (column: number): number =>
    multiply(inQ(without), inP(column)) ^ multiply(inP(without), inQ(column));
  return Array.from({ length: dataColumns + 2 }, (_, column) =>
    column === wanted || weight(column) === 0
      ? undefined
      : LOGARITHMS[weight(column)]! - LOGARITHMS[weight(wanted)]!,
  );
}

function power(exponent: number): number {
  return POWERS[exponent % GROUP_ORDER]!;
}

function multiply(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : power(LOGARITHMS[a]! + LOGARITHMS[b]!);
}

function addInto(target: Uint8Array, source: Uint8Array): void {
  const wordSize = Int32Array.BYTES_PER_ELEMENT;
  if ((target.byteOffset | source.byteOffset | target.length) % wordSize !== 0) {
    for (let at = 0; at < target.length; at++) target[at]! ^= source[at]!;
    return;
  }
  const targetWords = new Int32Array(target.buffer, target.byteOffset, target.length / wordSize);
  const sourceWords = new Int32Array(source.buffer, source.byteOffset, target.length / wordSize);
  for (let at = 0; at < targetWords.length; at++) targetWords[at]! ^= sourceWords[at]!;
}
