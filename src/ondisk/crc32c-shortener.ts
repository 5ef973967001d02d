/**
 * Turns long data into a few bytes with the same CRC-32C, by XOR alone, sixteen bytes at a time.
 *
 * A CRC is the remainder of a division, so dividing first by a multiple of its polynomial changes
 * nothing. Squaring a multiple only doubles its exponents, so they may count units of 1, 4 or 16 bytes
 * as well as bits. Each unit of the quotient is then that of the data, XORed with one earlier unit of
 * the quotient for each lower term. Few terms and wide units are the quickest, but leave a long
 * remainder, so several divisions follow each other.
 */
import { bufferOf } from "../base/bytes.ts";
import { KIB, MIB } from "../base/numbers.ts";
import {
  assembleIfPossible,
  bits128,
  bits32,
  doWhile,
  when,
  whileTrue,
  type Code,
  type Value,
  type WasmFunction,
} from "../base/wasm.ts";

/** The exponents of two multiples of the polynomial. */
const FOUR_TERMS = [7024, 5312, 1809, 0];
const SIX_TERMS = [209, 144, 54, 39, 14, 0];
/** Below this, the four terms save less than their remainder costs. */
const FOUR_TERMS_FROM = 32 * KIB;

const VECTOR = 16;
const VECTORS_PER_TURN = 8;

export const INPUT_STEP = VECTOR;
export const SHORTEST_INPUT = remainderLength(SIX_TERMS, 16);
/** So that the data and its quotient stay in the processor's cache. */
export const LONGEST_INPUT = MIB;
export const RESULT_LENGTH = remainderLength(SIX_TERMS, 1);

const REMAINDER_AT = 0;
/** Zeros lie before it, as far back as a division looks. */
const QUOTIENT_AT = 16 * KIB;
const LENT_AT = QUOTIENT_AT + LONGEST_INPUT;

export interface Shortener {
  /** Its bare CRC from 0 is that of the last `bytes` from their `seed`. */
  readonly result: DataView;
  /** Bytes in here are read where they lie. Others are copied first. */
  readonly lent: Uint8Array;
  shorten(seed: number, bytes: Uint8Array): void;
}

function remainderLength(exponents: readonly number[], unit: number): number {
  return Math.ceil((exponents[0]! * unit) / VECTOR) * VECTOR;
}

const shorten: WasmFunction = (variable, seed, from, length) => {
  const [back, end, to] = [variable(), variable(), variable()];

  /** Leaves the parameters set for a division of its remainder. */
  function divide(exponents: readonly number[], unit: number): Code {
    const lags = exponents.slice(1).map((exponent) => (exponents[0]! - exponent) * unit);
    // Offsets cannot be negative, so `back` trails the place of work in the quotient by `reach`.
    const reach = remainderLength(exponents, unit);
    const divided = (offset: number): Value =>
      lags.reduce(
        (sum, lag) => sum.xor(bits128.load(back, reach + offset - lag)),
        bits128.load(from, offset),
      );
    const advance = (bytes: number): Code => [from.increase(bytes), back.increase(bytes)];
    const inTurnsOf = (vectors: number): Code => {
      const offsets = Array.from({ length: vectors }, (_, index) => index * VECTOR);
      return whileTrue(back.add(offsets.at(-1)!).below(end), [
        offsets.map((offset) => bits128.store(back, divided(offset), reach + offset)),
        advance(vectors * VECTOR),
      ]);
    };
    // Where the remainder is, the quotient has ended, and so must read as zeros.
    const moveRemainder = [
      bits128.store(to, divided(0)),
      bits128.store(back, 0, reach),
      advance(VECTOR),
      to.increase(VECTOR),
    ];
    // Only the first word of the data looks this far back, and so takes in the seed.
    const seedAt = QUOTIENT_AT - lags.at(-1)!;
    return [
      bits32.store(seedAt, seed),
      back.set(QUOTIENT_AT - reach),
      end.set(back.add(length).sub(reach)),
      inTurnsOf(VECTORS_PER_TURN),
      inTurnsOf(1),
      to.set(REMAINDER_AT),
      doWhile(moveRemainder, to.below(REMAINDER_AT + reach)),
      bits32.store(seedAt, 0),
      [seed.set(0), from.set(REMAINDER_AT), length.set(reach)],
    ];
  }

  return [
    when(length.atLeast(FOUR_TERMS_FROM), divide(FOUR_TERMS, 1)),
    divide(SIX_TERMS, 16),
    divide(SIX_TERMS, 4),
    divide(SIX_TERMS, 1),
  ];
};

export function createShortener(): Shortener | undefined {
  const module = assembleIfPossible(LENT_AT + LONGEST_INPUT, { shorten });
  if (!module) return undefined;
  const { memory, functions } = module;
  const { buffer } = memory;
  const whole = bufferOf(memory);
  return {
    result: new DataView(buffer, REMAINDER_AT, RESULT_LENGTH),
    lent: memory.subarray(LENT_AT, LENT_AT + LONGEST_INPUT),
    shorten(seed, bytes) {
      const isLent = bytes.buffer === buffer;
      // From shared memory, `set` copies a word at a time, and is three times as slow.
      if (!isLent) whole.fill(bytes, QUOTIENT_AT, QUOTIENT_AT + bytes.length);
      functions.shorten(seed, isLent ? bytes.byteOffset : QUOTIENT_AT, bytes.length);
    },
  };
}
