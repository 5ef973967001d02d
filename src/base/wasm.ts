/**
 * A small assembler, for the few loops that need what JavaScript lacks: 64-bit and 128-bit values,
 * and memory without a check at each access. A module is put together when it is first used, from
 * expressions such as `at.set(at.add(16))`. The numbers here are those of the binary format,
 * in chapter 5 of the WebAssembly specification.
 */

/** Node's own typings leave this global out. */
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object) => { exports: Record<string, unknown> };
};

/** Instructions, in the order in which they run. */
export type Code = readonly (number | Code)[];
export type ValueType = "i32" | "i64" | "v128";
/** A plain number takes the type of what it meets. */
export type Operand = Value | number | bigint;

const PAGE_SIZE = 65536;
const SIMD = 0xfd;
const TYPE_IDS = { i32: 0x7f, i64: 0x7e, v128: 0x7b };
const [LOOP, IF, ELSE, END, BRANCH_IF, RETURN] = [0x03, 0x04, 0x05, 0x0b, 0x0d, 0x0f];
const [LOCAL_GET, LOCAL_SET, SELECT, NO_RESULT] = [0x20, 0x21, 0x1b, 0x40];

/** LEB128, signed. */
function integer(value: bigint): Code {
  const low = Number(value & 0x7fn);
  return value >= -0x40n && value < 0x40n ? [low] : [0x80 | low, integer(value >> 7n)];
}

/** LEB128, unsigned. */
function size(value: number): Code {
  return value < 0x80 ? [value] : [0x80 | (value & 0x7f), size(value >>> 7)];
}

function codeOf(operand: Operand, type: ValueType): Code {
  if (operand instanceof Value) return operand.code;
  const bits = BigInt(operand);
  if (type === "i32") return [0x41, integer(BigInt.asIntN(32, bits))];
  if (type === "i64") return [0x42, integer(BigInt.asIntN(64, bits))];
  const byte = (_: unknown, index: number): number => Number((bits >> BigInt(8 * index)) & 0xffn);
  return [SIMD, 0x0c, Array.from({ length: 16 }, byte)];
}

/** An expression. Integers are unsigned unless a name says otherwise, and a comparison gives 0 or 1. */
export class Value {
  constructor(
    readonly type: ValueType,
    readonly code: Code,
  ) {}

  add(other: Operand): Value {
    return this.combined(other, { i32: 0x6a, i64: 0x7c });
  }

  sub(other: Operand): Value {
    return this.combined(other, { i32: 0x6b, i64: 0x7d });
  }

  mul(other: Operand): Value {
    return this.combined(other, { i32: 0x6c, i64: 0x7e });
  }

  and(other: Operand): Value {
    return this.combined(other, { i32: 0x71, i64: 0x83 });
  }

  or(other: Operand): Value {
    return this.combined(other, { i32: 0x72, i64: 0x84 });
  }

  xor(other: Operand): Value {
    return this.combined(other, { i32: 0x73, i64: 0x85, v128: [SIMD, 0x51] });
  }

  shiftLeft(bits: Operand): Value {
    return this.combined(bits, { i32: 0x74, i64: 0x86 });
  }

  shiftRight(bits: Operand): Value {
    return this.combined(bits, { i32: 0x76, i64: 0x88 });
  }

  shiftRightSigned(bits: Operand): Value {
    return this.combined(bits, { i32: 0x75, i64: 0x87 });
  }

  rotateLeft(bits: Operand): Value {
    return this.combined(bits, { i32: 0x77, i64: 0x89 });
  }

  equals(other: Operand): Value {
    return this.combined(other, { i32: 0x46, i64: 0x51 }, "i32");
  }

  below(other: Operand): Value {
    return this.combined(other, { i32: 0x49, i64: 0x54 }, "i32");
  }

  above(other: Operand): Value {
    return this.combined(other, { i32: 0x4b, i64: 0x56 }, "i32");
  }

  atLeast(other: Operand): Value {
    return this.combined(other, { i32: 0x4f, i64: 0x5a }, "i32");
  }

  private combined(
    other: Operand,
    opcodes: Partial<Record<ValueType, number | Code>>,
    result = this.type,
  ): Value {
    return new Value(result, [this.code, codeOf(other, this.type), opcodes[this.type]!]);
  }
}

export class Variable extends Value {
  constructor(
    type: ValueType,
    private readonly index: number,
  ) {
    super(type, [LOCAL_GET, size(index)]);
  }

  set(value: Operand): Code {
    return [codeOf(value, this.type), LOCAL_SET, size(this.index)];
  }

  increase(by: Operand): Code {
    return this.set(this.add(by));
  }
}

/** Little-endian, at any alignment. The offset is added for free, but cannot be negative. */
export interface MemoryAccess {
  load(address: Operand, offset?: number): Value;
  store(address: Operand, value: Operand, offset?: number): Code;
}

function access(type: ValueType, load: Code, store: Code): MemoryAccess {
  return {
    load: (address, offset = 0) => new Value(type, [codeOf(address, "i32"), load, 0, size(offset)]),
    store: (address, value, offset = 0) => [
      [codeOf(address, "i32"), codeOf(value, type)],
      [store, 0, size(offset)],
    ],
  };
}

export const bits8 = access("i32", [0x2d], [0x3a]);
export const bits16 = access("i32", [0x2f], [0x3b]);
export const bits32 = access("i32", [0x28], [0x36]);
export const bits64 = access("i64", [0x29], [0x37]);
export const bits128 = access("v128", [SIMD, 0x00], [SIMD, 0x0b]);

export function when(condition: Value, then: Code, otherwise: Code = []): Code {
  return [condition.code, IF, NO_RESULT, then, ELSE, otherwise, END];
}

/** Works out both values and takes one, with no branch for the processor to guess. */
export function select(condition: Value, then: Value, otherwise: Operand): Value {
  return new Value(then.type, [then.code, codeOf(otherwise, then.type), condition.code, SELECT]);
}

export function doWhile(body: Code, condition: Value): Code {
  return [LOOP, NO_RESULT, body, condition.code, BRANCH_IF, 0, END];
}

export function whileTrue(condition: Value, body: Code): Code {
  return when(condition, doWhile(body, condition));
}

export function returns(result: Operand): Code {
  return [codeOf(result, "i32"), RETURN];
}

/** Declares a variable, which starts as zero. */
export type NewVariable = (type?: ValueType) => Variable;

/** Its parameters and its result are 32-bit integers. Without `returns`, the result is 0. */
export type WasmFunction = (variable: NewVariable, ...parameters: Variable[]) => Code;

export interface WasmModule<Name extends string> {
  /** All zeros at first. It never grows. */
  readonly memory: Uint8Array;
  readonly functions: Record<Name, (...parameters: number[]) => number>;
}

/** Several times as quick as `Array.flat`, which every command would wait for. */
function flat(code: Code, bytes: number[] = []): number[] {
  for (let index = 0; index < code.length; index++) {
    const part = code[index]!;
    if (typeof part === "number") bytes.push(part);
    else flat(part, bytes);
  }
  return bytes;
}

function vector(items: Code): Code {
  return [size(items.length), items];
}

function bodyOf(write: WasmFunction): Code {
  const parameters = Array.from({ length: write.length - 1 }, (_, at) => new Variable("i32", at));
  const declarations: Code[] = [];
  const variable: NewVariable = (type = "i32") =>
    new Variable(type, parameters.length + declarations.push([1, TYPE_IDS[type]]) - 1);
  const code = write(variable, ...parameters);
  return vector(flat([vector(declarations), code, returns(0), END]));
}

function signatureOf(write: WasmFunction): Code {
  const FUNCTION_TYPE = 0x60;
  const parameters = Array.from({ length: write.length - 1 }, () => TYPE_IDS.i32);
  return [FUNCTION_TYPE, vector(parameters), vector([TYPE_IDS.i32])];
}

export function assemble<Name extends string>(
  memorySize: number,
  functions: Record<Name, WasmFunction>,
): WasmModule<Name> {
  const [TYPES, FUNCTIONS, MEMORIES, EXPORTS, BODIES] = [1, 3, 5, 7, 10];
  const [IS_FUNCTION, IS_MEMORY] = [0, 2];
  const section = (id: number, items: Code): Code => [id, vector(flat(vector(items)))];
  const text = (name: string): Code => vector([...Buffer.from(name)]);
  const writers = Object.values<WasmFunction>(functions);
  const indexes = [...writers.keys()];
  const names = Object.keys(functions).map((name, index) => [text(name), IS_FUNCTION, index]);
  const binary = flat([
    [...Buffer.from("\0asm"), 1, 0, 0, 0],
    section(TYPES, writers.map(signatureOf)),
    section(FUNCTIONS, indexes),
    section(MEMORIES, [[0, size(Math.ceil(memorySize / PAGE_SIZE))]]),
    section(EXPORTS, [...names, [text("memory"), IS_MEMORY, 0]]),
    section(BODIES, writers.map(bodyOf)),
  ]);
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.from(binary)));
  const { buffer } = exports.memory as { buffer: ArrayBuffer };
  return { memory: new Uint8Array(buffer), functions: exports as WasmModule<Name>["functions"] };
}

/**
 * For a module that only makes things quicker. There is none under `node --jitless`, under a limit
 * on address space, or on a processor without the vector instructions.
 */
export function assembleIfPossible<Name extends string>(
  memorySize: number,
  functions: Record<Name, WasmFunction>,
): WasmModule<Name> | undefined {
  try {
    return assemble(memorySize, functions);
  } catch {
    return undefined;
  }
}
