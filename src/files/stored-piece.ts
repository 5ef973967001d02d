/** The last step of reading, which needs no filesystem and so can run on any thread. */
import { decompress } from "../ondisk/compression/decompress.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../ondisk/compression/methods.ts";

/** A run of a file's bytes as they were stored, in a buffer. */
export interface StoredPiece {
  /** Its place in the file. */
  readonly start: number;
  readonly end: number;
  readonly compression: number;
  /** How far into the decoded bytes `start` lies. */
  readonly skip: number;
  readonly decodedLength: number;
  /** Its place in the buffer. The length is 0 if none of it could be read. */
  at: number;
  length: number;
}

export class PieceDecoder {
  private readonly decoded = new Uint8Array(MAX_COMPRESSED_EXTENT_SIZE);

  /**
   * The file's bytes from the piece's start on, which last until the next call. `onDamage` hears of
   * the range that does not decode.
   */
  decode(
    buffer: Uint8Array,
    piece: StoredPiece,
    sectorSize: number,
    onDamage: (start: number, end: number) => void,
  ): Uint8Array {
    const { start, end, compression, skip, at, length } = piece;
    const stored = buffer.subarray(at, at + length);
    if (compression === Compression.NONE || length === 0) {
      return stored.subarray(skip, skip + end - start);
    }
    const output = this.decoded.subarray(0, piece.decodedLength);
    const { ok } = decompress(compression, stored, output, sectorSize);
    const bytes = output.subarray(skip, skip + end - start);
    const soundEnd = ok ? start + bytes.length : start;
    if (soundEnd < end) onDamage(soundEnd, end);
    return bytes;
  }
}
