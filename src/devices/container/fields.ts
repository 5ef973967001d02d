/** Field types that containers need and btrfs does not. */
import { bufferOf, formatUuid } from "../../base/bytes.ts";
import { Bytes, SmallInteger, type Field } from "../../ondisk/layout.ts";

type Type<Placed> = { readonly placedAt: (start: number) => Placed };

class BigEndian32 extends SmallInteger {
  readonly byteLength = 4;

  get(view: DataView, at: number): number {
    return view.getUint32(at + this.start);
  }

  write(view: DataView, at: number, value: number | bigint): void {
    view.setUint32(at + this.start, Number(value));
  }
}

/** Exact up to 2^53. A larger value stays larger, so it fails any bound. */
class Number64 extends SmallInteger {
  readonly byteLength = 8;

  constructor(
    start: number,
    private readonly isLittleEndian: boolean,
  ) {
    super(start);
  }

  get(view: DataView, at: number): number {
    return Number(view.getBigUint64(at + this.start, this.isLittleEndian));
  }

  write(view: DataView, at: number, value: number | bigint): void {
    view.setBigUint64(at + this.start, BigInt(value), this.isLittleEndian);
  }
}

/** Latin-1, up to the first NUL. */
class Text implements Field<string, string> {
  private readonly raw: Bytes;

  constructor(
    readonly start: number,
    readonly byteLength: number,
  ) {
    this.raw = new Bytes(start, byteLength);
  }

  read(view: DataView, at: number): string {
    return bufferOf(this.raw.read(view, at)).toString("latin1").split("\0", 1)[0]!;
  }

  write(view: DataView, at: number, value: string): void {
    this.raw.write(view, at, Buffer.from(value, "latin1"));
  }
}

export const be32: Type<SmallInteger> = { placedAt: (start) => new BigEndian32(start) };
export const be64: Type<SmallInteger> = { placedAt: (start) => new Number64(start, false) };
export const le64: Type<SmallInteger> = { placedAt: (start) => new Number64(start, true) };

export function text(length: number): Type<Field<string, string>> {
  return { placedAt: (start) => new Text(start, length) };
}

/** Microsoft stores the first three groups of a GUID little-endian. */
export function formatGuid(stored: Uint8Array): string {
  const guid = Buffer.from(stored);
  guid.subarray(0, 4).swap32();
  guid.subarray(4, 8).swap16();
  return formatUuid(guid);
}
