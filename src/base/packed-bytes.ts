import { constants, deflateRawSync, inflateRawSync } from "node:zlib";

/** zlib sets up and throws away its tables and a buffer for each call, so they are kept small. */
const PACKING = { level: constants.Z_BEST_SPEED, windowBits: 12, memLevel: 5, chunkSize: 2048 };

/** Bytes that are held compressed. A leaf of the extent tree then takes about an eighth. */
export class PackedBytes {
  readonly length: number;
  private readonly packed: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.length = bytes.length;
    // The result is a window on a larger buffer.
    this.packed = new Uint8Array(deflateRawSync(bytes, PACKING));
  }

  unpack(): Uint8Array {
    return inflateRawSync(this.packed, { chunkSize: this.length + 1 });
  }
}
