/**
 * Field tables. Each on-disk structure is described once, and its readers and writers follow.
 *
 * `get` reads a field in place as a number and allocates nothing; hot loops use it. `read` is exact
 * and gives 64-bit fields as BigInts. `at` is always where the outermost structure starts.
 */
import { viewOf } from "../base/bytes.ts";
import { TWO_32 } from "../base/numbers.ts";

export interface Field<Value = unknown, Input = never> {
  /** The distance from the start of the outermost structure. */
  readonly start: number;
  readonly byteLength: number;
  read(view: DataView, at: number): Value;
  write(view: DataView, at: number, value: Input): void;
}

type Integer = number | bigint;
type FieldType<Placed extends Field = Field> = { readonly placedAt: (start: number) => Placed };
type Table = Record<string, FieldType>;
type Fields<T extends Table> = { readonly [Name in keyof T]: ReturnType<T[Name]["placedAt"]> };

/** What `read` gives for a field or a layout. */
export type ValueOf<F extends Field> = ReturnType<F["read"]>;
/** What `write` takes. A layout takes any subset of its fields. */
export type InputOf<F extends Field> = Parameters<F["write"]>[2];

type Values<T extends Table> = { [Name in keyof T]: ValueOf<Fields<T>[Name]> };
type Inputs<T extends Table> = { [Name in keyof T]?: InputOf<Fields<T>[Name]> };

export type Layout<T extends Table = Record<never, FieldType>> = Fields<T> &
  Field<Values<T>, Inputs<T>> & {
    readonly fields: readonly (readonly [name: string, field: Field])[];
    /** A new structure, with zeros in the fields that are not given. */
    encode(values: Inputs<T>): Uint8Array;
    readonly placedAt: (start: number) => Layout<T>;
  };

// `start` is declared so that it is written only once, which V8 then takes for a constant.
export abstract class SmallInteger implements Field<number, Integer> {
  abstract readonly byteLength: number;
  declare readonly start: number;
  constructor(start: number) {
    this.start = start;
  }
  abstract get(view: DataView, at: number): number;
  abstract write(view: DataView, at: number, value: Integer): void;

  read(view: DataView, at: number): number {
    return this.get(view, at);
  }
}

class U8 extends SmallInteger {
  readonly byteLength = 1;

  get(view: DataView, at: number): number {
    return view.getUint8(at + this.start);
  }

  write(view: DataView, at: number, value: Integer): void {
    view.setUint8(at + this.start, Number(value));
  }
}

class U16 extends SmallInteger {
  readonly byteLength = 2;

  get(view: DataView, at: number): number {
    return view.getUint16(at + this.start, true);
  }

  write(view: DataView, at: number, value: Integer): void {
    view.setUint16(at + this.start, Number(value), true);
  }
}

class U32 extends SmallInteger {
  readonly byteLength = 4;

  get(view: DataView, at: number): number {
    return view.getUint32(at + this.start, true);
  }

  write(view: DataView, at: number, value: Integer): void {
    view.setUint32(at + this.start, Number(value), true);
  }
}

export class U64 implements Field<bigint, Integer> {
  readonly byteLength = 8;
  declare readonly start: number;
  constructor(start: number) {
    this.start = start;
  }

  /** Exact up to 2^53. A larger value stays larger, so it fails any bound; print it with `read`. */
  get(view: DataView, at: number): number {
    const high = this.high(view, at);
    return high === 0 ? this.low(view, at) : high * TWO_32 + this.low(view, at);
  }

  /** As two's complement: the special object ids, such as the log tree's -6, come out exact. */
  signed(view: DataView, at: number): number {
    const high = view.getInt32(at + this.start + 4, true);
    return high === 0 ? this.low(view, at) : high * TWO_32 + this.low(view, at);
  }

  low(view: DataView, at: number): number {
    return view.getUint32(at + this.start, true);
  }

  high(view: DataView, at: number): number {
    return view.getUint32(at + this.start + 4, true);
  }

  read(view: DataView, at: number): bigint {
    return view.getBigUint64(at + this.start, true);
  }

  write(view: DataView, at: number, value: Integer): void {
    if (typeof value === "bigint") {
      view.setBigUint64(at + this.start, value, true);
    } else {
      view.setUint32(at + this.start, value >>> 0, true);
      view.setUint32(at + this.start + 4, Math.floor(value / TWO_32), true);
    }
  }
}

export class Bytes implements Field<Uint8Array, Uint8Array> {
  constructor(
    readonly start: number,
    readonly byteLength: number,
  ) {}

  /** A window on the structure's own memory, not a copy. */
  read(view: DataView, at: number): Uint8Array {
    return new Uint8Array(view.buffer, view.byteOffset + at + this.start, this.byteLength);
  }

  write(view: DataView, at: number, value: Uint8Array): void {
    const padded = new Uint8Array(this.byteLength);
    padded.set(value);
    this.read(view, at).set(padded);
  }
}

export const u8: FieldType<SmallInteger> = { placedAt: (start) => new U8(start) };
export const u16: FieldType<SmallInteger> = { placedAt: (start) => new U16(start) };
export const u32: FieldType<SmallInteger> = { placedAt: (start) => new U32(start) };
export const u64: FieldType<U64> = { placedAt: (start) => new U64(start) };
export const uuid = bytes(16);

export function bytes(length: number): FieldType<Bytes> {
  return { placedAt: (start) => new Bytes(start, length) };
}

/** A packed little-endian structure. It can in turn be a field of another. */
export function layout<T extends Table>(table: T, start = 0): Layout<T> {
  let end = start;
  const fields = Object.entries(table).map(([name, type]) => {
    const field = type.placedAt(end);
    end += field.byteLength;
    return [name, field] as const;
  });
  const byName = Object.fromEntries(fields);

  function write(view: DataView, at: number, values: Record<string, unknown>): void {
    for (const name in values) {
      if (values[name] !== undefined) byName[name]!.write(view, at, values[name] as never);
    }
  }

  return {
    ...byName,
    start,
    byteLength: end - start,
    fields,
    write,
    read: (view: DataView, at: number) =>
      Object.fromEntries(fields.map(([name, field]) => [name, field.read(view, at)])),
    encode(values: Record<string, unknown>): Uint8Array {
      const encoded = new Uint8Array(end - start);
      write(viewOf(encoded), -start, values);
      return encoded;
    },
    placedAt: (newStart: number) => layout(table, newStart),
  } as unknown as Layout<T>;
}
