/** The outline of a zstd frame (RFC 8878, section 3.1.1), read without decoding it. */

const MAGIC = [0x28, 0xb5, 0x2f, 0xfd];
const SINGLE_SEGMENT = 0x20;
const HAS_CHECKSUM = 0x04;
const CHECKSUM_SIZE = 4;

const BLOCK_HEADER_SIZE = 3;
const LAST_BLOCK = 1;
const BlockType = { RAW: 0, RUN: 1, COMPRESSED: 2, RESERVED: 3 } as const;

/** States neither a content size nor a checksum, and the largest window that btrfs uses. */
const PLAIN_HEADER = [...MAGIC, 0, (17 - 10) << 3];
const EMPTY_LAST_BLOCK = [LAST_BLOCK, 0, 0];

export type FrameOutline = {
  /** Where the first block starts, then where each block ends that lies whole in the input. */
  boundaries: number[];
} & ({ ok: true; end: number } | { ok: false; reason: string });

/** Follows the block headers to the frame's end, as decoders refuse the padding after it. */
export function outlineFrame(input: Uint8Array): FrameOutline {
  const descriptor = input[MAGIC.length];
  if (descriptor === undefined || MAGIC.some((byte, index) => input[index] !== byte)) {
    return { ok: false, reason: "the zstd magic number is missing", boundaries: [] };
  }

  const bytes = Buffer.from(input.buffer, input.byteOffset, input.length);
  let at = headerSize(descriptor);
  const boundaries = [at];
  while (at + BLOCK_HEADER_SIZE <= bytes.length) {
    const header = bytes.readUIntLE(at, BLOCK_HEADER_SIZE);
    const type = (header >> 1) & 3;
    if (type === BlockType.RESERVED) {
      return { ok: false, reason: "a zstd block is of no known type", boundaries };
    }
    at += BLOCK_HEADER_SIZE + (type === BlockType.RUN ? 1 : header >> 3);
    if (at > bytes.length) break;
    boundaries.push(at);

    if (header & LAST_BLOCK) {
      const end = at + (descriptor & HAS_CHECKSUM ? CHECKSUM_SIZE : 0);
      if (end > bytes.length) break;
      return { ok: true, end, boundaries };
    }
  }
  return { ok: false, reason: "the zstd frame runs past the end of the extent", boundaries };
}

function headerSize(descriptor: number): number {
  const singleSegment = (descriptor & SINGLE_SEGMENT) !== 0;
  const windowField = singleSegment ? 0 : 1;
  const dictionaryField = (1 << (descriptor & 3)) >> 1;
  const sizeFlag = descriptor >> 6;
  const contentSizeField = sizeFlag > 0 || singleSegment ? 1 << sizeFlag : 0;
  return MAGIC.length + 1 + windowField + dictionaryField + contentSizeField;
}

/** Wraps the first blocks of a frame in a frame of their own, which a decoder will accept. */
export function frameOfFirstBlocks(
  input: Uint8Array,
  boundaries: number[],
  count: number,
): Uint8Array {
  const blocks = input.subarray(boundaries[0], boundaries[count]);
  const frame = Buffer.concat([Buffer.from(PLAIN_HEADER), blocks, Buffer.from(EMPTY_LAST_BLOCK)]);
  // If the original's last block is among them, it is the last no longer.
  const lastHeader = PLAIN_HEADER.length + boundaries[count - 1]! - boundaries[0]!;
  frame[lastHeader]! &= ~LAST_BLOCK;
  return frame;
}
