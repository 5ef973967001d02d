/**
 * The part of XTS that lies around AES: each block is XORed with its tweak before the cipher and
 * after it. That is 64-bit arithmetic, at which JavaScript is several times too slow, so it is a
 * WebAssembly function, assembled here from its instructions.
 */

/** Node's own typings leave this global out. */
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object) => { exports: Record<string, unknown> };
};

export interface Tweaker {
  readonly memory: Uint8Array;
  /** XORs the sectors in `[at, end)` of the memory. Their first tweaks lie in a row at `tweaks`. */
  readonly apply: (at: number, end: number, sectorSize: number, tweaks: number) => void;
}

type Code = readonly (number | Code)[];

export const AES_BLOCK = 16;
const PAGE_SIZE = 65536;
/** x^128 = x^7 + x^2 + x + 1, in the field of XTS. */
const REDUCTION = 0x87;

/** LEB128 of a number that is not negative, in a form that reads the same as signed or unsigned. */
function number(value: number): Code {
  return value < 0x40 ? [value] : [0x80 | (value & 0x7f), number(value >> 7)];
}

const local = {
  get: (index: number): Code => [0x20, index],
  set: (index: number, ...value: Code): Code => [value, 0x21, index],
};
const i32 = {
  type: 0x7f,
  const: (value: number): Code => [0x41, number(value)],
  add: (a: Code, b: Code): Code => [a, b, 0x6a],
  ltU: (a: Code, b: Code): Code => [a, b, 0x49],
};
const i64 = {
  type: 0x7e,
  const: (value: number): Code => [0x42, number(value)],
  load: (address: Code, offset: number): Code => [address, 0x29, 0, offset],
  store: (address: Code, offset: number, value: Code): Code => [address, value, 0x37, 0, offset],
  and: (a: Code, b: Code): Code => [a, b, 0x83],
  xor: (a: Code, b: Code): Code => [a, b, 0x85],
  shl: (a: Code, bits: number): Code => [a, i64.const(bits), 0x86],
  shrS: (a: Code, bits: number): Code => [a, i64.const(bits), 0x87],
  shrU: (a: Code, bits: number): Code => [a, i64.const(bits), 0x88],
};
const END = 0x0b;

/** `loop … br_if 0 end` */
function doWhile(body: Code, condition: Code): Code {
  return [0x03, 0x40, body, condition, 0x0d, 0, END];
}

function applyTweaks(): Code {
  const [at, end, sectorSize, tweaks, sectorEnd, low, high, carry] = [0, 1, 2, 3, 4, 5, 6, 7];
  const { get, set } = local;
  const xorInto = (offset: number, half: number): Code =>
    i64.store(get(at), offset, i64.xor(i64.load(get(at), offset), get(half)));
  const block = [
    xorInto(0, low),
    xorInto(8, high),
    // The next tweak is this one times x.
    set(carry, i64.and(i64.shrS(get(high), 63), i64.const(REDUCTION))),
    set(high, i64.xor(i64.shl(get(high), 1), i64.shrU(get(low), 63))),
    set(low, i64.xor(i64.shl(get(low), 1), get(carry))),
    set(at, i32.add(get(at), i32.const(AES_BLOCK))),
  ];
  const sector = [
    set(low, i64.load(get(tweaks), 0)),
    set(high, i64.load(get(tweaks), 8)),
    set(tweaks, i32.add(get(tweaks), i32.const(AES_BLOCK))),
    set(sectorEnd, i32.add(get(at), get(sectorSize))),
    doWhile(block, i32.ltU(get(at), get(sectorEnd))),
  ];
  const locals = vector([1, i32.type], [3, i64.type]);
  return [locals, doWhile(sector, i32.ltU(get(at), get(end))), END];
}

function flat(code: Code): number[] {
  return code.flatMap((part) => (typeof part === "number" ? part : flat(part)));
}

function vector(...items: Code): Code {
  return [number(items.length), items];
}

function sized(code: Code): Code {
  return vector(...flat(code));
}

export function createTweaker(memorySize: number): Tweaker {
  const [TYPES, FUNCTIONS, MEMORIES, EXPORTS, BODIES] = [1, 3, 5, 7, 10];
  const [IS_FUNCTION, IS_MEMORY] = [0, 2];
  const section = (id: number, ...items: Code): Code => [id, sized(vector(...items))];
  const name = (text: string): Code => vector(...Buffer.from(text));
  const binary = flat([
    [...Buffer.from("\0asm"), 1, 0, 0, 0],
    section(TYPES, [0x60, vector(i32.type, i32.type, i32.type, i32.type), vector()]),
    section(FUNCTIONS, 0),
    section(MEMORIES, [0, number(Math.ceil(memorySize / PAGE_SIZE))]),
    section(EXPORTS, [name("apply"), IS_FUNCTION, 0], [name("memory"), IS_MEMORY, 0]),
    section(BODIES, sized(applyTweaks())),
  ]);
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.from(binary)));
  const { buffer } = exports.memory as { buffer: ArrayBuffer };
  return { memory: new Uint8Array(buffer), apply: exports.apply as Tweaker["apply"] };
}
