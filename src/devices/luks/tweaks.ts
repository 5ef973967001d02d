/**
 * The part of XTS that lies around AES: each block is XORed with its tweak before the cipher and
 * after it. That is 64-bit arithmetic, at which JavaScript is several times too slow.
 */
import { assemble, bits64, doWhile, type WasmFunction } from "../../base/wasm.ts";

export interface Tweaker {
  readonly memory: Uint8Array;
  /** XORs the sectors in `[at, end)` of the memory. Their first tweaks lie in a row at `tweaks`. */
  readonly apply: (at: number, end: number, sectorSize: number, tweaks: number) => void;
}

export const AES_BLOCK = 16;
/** x^128 = x^7 + x^2 + x + 1, in the field of XTS. */
const REDUCTION = 0x87;

const apply: WasmFunction = (variable, at, end, sectorSize, tweaks) => {
  const sectorEnd = variable();
  const [low, high, carry] = [variable("i64"), variable("i64"), variable("i64")];
  const block = [
    bits64.store(at, bits64.load(at).xor(low)),
    bits64.store(at, bits64.load(at, 8).xor(high), 8),
    // The next tweak is this one times x.
    carry.set(high.shiftRightSigned(63).and(REDUCTION)),
    high.set(high.shiftLeft(1).xor(low.shiftRight(63))),
    low.set(low.shiftLeft(1).xor(carry)),
    at.increase(AES_BLOCK),
  ];
  const sector = [
    low.set(bits64.load(tweaks)),
    high.set(bits64.load(tweaks, 8)),
    tweaks.increase(AES_BLOCK),
    sectorEnd.set(at.add(sectorSize)),
    doWhile(block, at.below(sectorEnd)),
  ];
  return doWhile(sector, at.below(end));
};

export function createTweaker(memorySize: number): Tweaker {
  const { memory, functions } = assemble(memorySize, { apply });
  return { memory, apply: functions.apply };
}
