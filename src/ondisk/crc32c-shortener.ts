/**
 * Turns long data into a few bytes with the same CRC-32C, by XOR alone, sixteen bytes at a time.
 *
 * A CRC is the remainder of a division, so dividing first by a multiple of its polynomial changes
 * nothing. One multiple has just six terms: x^209 + x^144 + x^54 + x^39 + x^14 + 1. Squaring it only
 * doubles the exponents, so they may count units of 1, 4 or 16 bytes as well as bits. Each unit of
 * the quotient is then that of the data, XORed with five earlier units of the quotient.
 * Wide units are the quickest and narrow ones leave the least, so three divisions follow each other.
 */
import { KIB } from "../base/numbers.ts";
import {
  assembleIfPossible,
  bits128,
  bits32,
  doWhile,
  whileTrue,
  type Code,
  type NewVariable,
  type Operand,
  type Value,
  type WasmFunction,
} from "../base/wasm.ts";

const DEGREE = 209;
const LOWER_EXPONENTS = [144, 54, 39, 14, 0];
const VECTOR = 16;
const VECTORS_PER_TURN = 8;

/**
 * The memory holds the result, then the quotients, the last first. Each has zeros before it, which
 * stand for the quotient before its start. Last comes the room that is lent to callers.
 */
const AREA_SIZE = 8 * KIB;
const [RESULT_AT, THIRD_AT, SECOND_AT, INPUT_AT] = [0, AREA_SIZE, 2 * AREA_SIZE, 3 * AREA_SIZE];

export const INPUT_STEP = VECTOR;
export const SHORTEST_INPUT = remainderLength(16);
/** So that the copy stays in the processor's cache. */
export const LONGEST_INPUT = 128 * KIB;
const LENT_AT = INPUT_AT + LONGEST_INPUT;
export const LENT_SIZE = 256 * KIB;
export const RESULT_LENGTH = remainderLength(1);

export interface Shortener {
  /** Its bare CRC from 0 is that of the last `bytes` from their `seed`. */
  readonly result: DataView;
  /** Bytes in here are read where they lie. Others are copied first. */
  readonly lent: Uint8Array;
  shorten(seed: number, bytes: Uint8Array): void;
}

function remainderLength(unit: number): number {
  return Math.ceil((DEGREE * unit) / VECTOR) * VECTOR;
}

/** The dividend is left as it is, unless the quotient has the same place. */
function divide(
  variable: NewVariable,
  unit: number,
  dividend: { at: Operand; length: Operand },
  quotientAt: number,
  remainderAt: number,
): Code {
  // Offsets cannot be negative, so `back` trails the place of work by `reach`.
  const reach = remainderLength(unit);
  const [from, back, end, to] = [variable(), variable(), variable(), variable()];
  const divided = (offset: number): Value =>
    LOWER_EXPONENTS.map((exponent) => offset - (DEGREE - exponent) * unit).reduce(
      (sum, earlier) => sum.xor(bits128.load(back, reach + earlier)),
      bits128.load(from, offset),
    );
  const inTurnsOf = (vectors: number): Code => {
    const offsets = Array.from({ length: vectors }, (_, index) => index * VECTOR);
    return whileTrue(back.add(offsets.at(-1)!).below(end), [
      offsets.map((offset) => bits128.store(back, divided(offset), reach + offset)),
      from.increase(vectors * VECTOR),
      back.increase(vectors * VECTOR),
    ]);
  };
  // Where the remainder is, the quotient has ended, and so must read as zeros.
  const moveRemainder = [
    bits128.store(to, divided(0)),
    bits128.store(back, 0, reach),
    from.increase(VECTOR),
    back.increase(VECTOR),
    to.increase(VECTOR),
  ];
  return [
    from.set(dividend.at),
    back.set(quotientAt - reach),
    end.set(back.add(dividend.length).sub(reach)),
    inTurnsOf(VECTORS_PER_TURN),
    inTurnsOf(1),
    to.set(remainderAt),
    doWhile(moveRemainder, to.below(remainderAt + reach)),
  ];
}

const shorten: WasmFunction = (variable, seed, at, length) => {
  const toggleSeed = bits32.store(at, bits32.load(at).xor(seed));
  return [
    toggleSeed,
    divide(variable, 16, { at, length }, INPUT_AT, SECOND_AT),
    toggleSeed,
    divide(variable, 4, { at: SECOND_AT, length: remainderLength(16) }, SECOND_AT, THIRD_AT),
    divide(variable, 1, { at: THIRD_AT, length: remainderLength(4) }, THIRD_AT, RESULT_AT),
  ];
};

export function createShortener(): Shortener | undefined {
  const module = assembleIfPossible(LENT_AT + LENT_SIZE, { shorten });
  if (!module) return undefined;
  const { memory, functions } = module;
  const { buffer } = memory;
  return {
    result: new DataView(buffer, RESULT_AT, RESULT_LENGTH),
    lent: memory.subarray(LENT_AT, LENT_AT + LENT_SIZE),
    shorten(seed, bytes) {
      const isLent = bytes.buffer === buffer;
      if (!isLent) memory.set(bytes, INPUT_AT);
      functions.shorten(seed, isLent ? bytes.byteOffset : INPUT_AT, bytes.length);
    },
  };
}
