import type { ByteString } from "../base/byte-string.ts";
import type { SmallInteger } from "./layout.ts";

interface RecordHeader {
  readonly byteLength: number;
  readonly nameLength: SmallInteger;
  readonly dataLength?: SmallInteger;
}

/**
 * An item that is a run of (header, name, data) records. Step through one with
 * `for (let at = item.at; at < item.end; at = records.next(item.view, at))`.
 */
export class NamedRecords {
  readonly headerSize: number;
  private readonly nameLengthAt: number;
  private readonly dataLengthAt: number | undefined;
  /** The last leaf, since a Buffer for each name would cost more than the name. */
  private last: { view: DataView; bytes: Buffer } | undefined;

  constructor(header: RecordHeader) {
    this.headerSize = header.byteLength;
    this.nameLengthAt = header.nameLength.start;
    this.dataLengthAt = header.dataLength?.start;
  }

  nameLength(view: DataView, at: number): number {
    return view.getUint16(at + this.nameLengthAt, true);
  }

  dataLength(view: DataView, at: number): number {
    return this.dataLengthAt === undefined ? 0 : view.getUint16(at + this.dataLengthAt, true);
  }

  next(view: DataView, at: number): number {
    return at + this.headerSize + this.nameLength(view, at) + this.dataLength(view, at);
  }

  /** A window on the leaf's memory: copy a name that is to outlive the leaf. */
  name(view: DataView, at: number): Buffer {
    const start = view.byteOffset + at + this.headerSize;
    return Buffer.from(view.buffer, start, this.nameLength(view, at));
  }

  nameString(view: DataView, at: number): ByteString {
    if (this.last?.view !== view) {
      this.last = { view, bytes: Buffer.from(view.buffer, view.byteOffset, view.byteLength) };
    }
    const start = at + this.headerSize;
    return this.last.bytes.toString("latin1", start, start + this.nameLength(view, at));
  }

  data(view: DataView, at: number): Buffer {
    const start = view.byteOffset + at + this.headerSize + this.nameLength(view, at);
    return Buffer.from(view.buffer, start, this.dataLength(view, at));
  }

  /** A whole record, from an encoded header whose lengths are filled in here. */
  encode(header: Uint8Array, name: Uint8Array, data: Uint8Array = new Uint8Array()): Buffer {
    const record = Buffer.concat([header, name, data]);
    record.writeUInt16LE(name.length, this.nameLengthAt);
    if (this.dataLengthAt !== undefined) record.writeUInt16LE(data.length, this.dataLengthAt);
    return record;
  }
}
