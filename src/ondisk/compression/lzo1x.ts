/**
 * The LZO1X stream format. Each instruction is a run of literals, or a match that copies earlier
 * output and is followed by the zero to three literals that its two lowest bits announce.
 *
 *   opcode     operands       meaning
 *   0000LLLL   [more L]       after no literals: a run of 3 + L literals
 *   0000DDSS   H              after 1 to 3 literals: 2 bytes from 1 + D + 4H back
 *   0000DDSS   H              after a longer run: 3 bytes from 2049 + D + 4H back
 *   0001HLLL   [more L] D:S   2 + L bytes from 16384 + 16384H + D back; the end, if H = D = 0
 *   001LLLLL   [more L] D:S   2 + L bytes from 1 + D back
 *   LLLDDDSS   H              1 + L bytes from 1 + D + 8H back
 *
 * D:S is a little-endian word of 14 and 2 bits. Where more L may follow, a field of zero stands
 * for its largest value, plus 255 for each zero byte that follows, plus the first other byte.
 */

export const FAR_MATCH = 0x10;
export const MIDDLE_MATCH = 0x20;
export const NEAR_MATCH = 0x40;
export const FAR_DISTANCE = 16384;
export const DISTANCE_AFTER_RUN = 2049;
export const MAX_TRAILING_LITERALS = 3;

/** A first byte above this is no opcode: its excess is the length of an opening run. */
export const OPENING_RUN_BIAS = 17;

/** Copies move a word at a time where there is room to overshoot. */
const WORD = 4;

export interface Lzo1xResult {
  /** How much of the output is decoded. A few bytes after that may be overwritten. */
  length: number;
  /** What is wrong with the stream, as the predicate of a sentence. */
  fault?: string;
}

const CUT_SHORT = "is cut short";
const TOO_LONG = "decodes to too many bytes";

/** Decodes a stream that fills `input` exactly. No access leaves either view. */
export function decodeLzo1x(input: DataView, output: DataView): Lzo1xResult {
  const inputEnd = input.byteLength;
  const outputEnd = output.byteLength;
  let read = 0;
  let length = 0;
  let literals = 0;
  if (inputEnd > 0 && input.getUint8(0) > OPENING_RUN_BIAS) {
    literals = input.getUint8(read++) - OPENING_RUN_BIAS;
  }

  for (;;) {
    if (read + literals + WORD <= inputEnd && length + literals + WORD <= outputEnd) {
      copyWords(input, read, output, length, literals);
    } else {
      if (read + literals > inputEnd) return { length, fault: CUT_SHORT };
      if (length + literals > outputEnd) return { length, fault: TOO_LONG };
      copyBytes(input, read, output, length, literals);
    }
    read += literals;
    length += literals;

    // Every instruction is at least three bytes from the end, as the end marker takes three.
    if (read + 3 > inputEnd) return { length, fault: CUT_SHORT };
    const opcode = input.getUint8(read++);
    let count: number;
    let distance: number;

    if (opcode >= NEAR_MATCH) {
      count = 1 + (opcode >> 5);
      distance = 1 + ((opcode >> 2) & 7) + (input.getUint8(read++) << 3);
      literals = opcode & MAX_TRAILING_LITERALS;
    } else if (opcode < FAR_MATCH && literals > 0) {
      const afterRun = literals > MAX_TRAILING_LITERALS;
      count = afterRun ? 3 : 2;
      distance = (afterRun ? DISTANCE_AFTER_RUN : 1) + (opcode >> 2);
      distance += input.getUint8(read++) << 2;
      literals = opcode & MAX_TRAILING_LITERALS;
    } else {
      const lengthMask = opcode >= MIDDLE_MATCH ? 31 : opcode >= FAR_MATCH ? 7 : 15;
      count = opcode & lengthMask;
      if (count === 0) {
        for (; read < inputEnd && input.getUint8(read) === 0; read++) count += 255;
        if (read + 3 > inputEnd) return { length, fault: CUT_SHORT };
        count += lengthMask + input.getUint8(read++);
      }
      if (opcode < FAR_MATCH) {
        literals = 3 + count;
        continue;
      }

      const operand = input.getUint16(read, true);
      read += 2;
      count += 2;
      literals = operand & MAX_TRAILING_LITERALS;
      if (opcode >= MIDDLE_MATCH) {
        distance = 1 + (operand >> 2);
      } else {
        distance = FAR_DISTANCE + ((opcode & 8) << 11) + (operand >> 2);
        if (distance === FAR_DISTANCE) {
          return read === inputEnd ? { length } : { length, fault: "has an early end marker" };
        }
      }
    }

    if (distance > length) return { length, fault: "copies from before its start" };
    if (distance >= WORD && length + count + WORD <= outputEnd) {
      copyWords(output, length - distance, output, length, count);
    } else {
      if (length + count > outputEnd) return { length, fault: TOO_LONG };
      copyBytes(output, length - distance, output, length, count);
    }
    length += count;
  }
}

/** Always copies a first word, which spares the common short copies a hard-to-predict branch. */
function copyWords(
  from: DataView,
  fromAt: number,
  to: DataView,
  toAt: number,
  count: number,
): void {
  let done = 0;
  do {
    to.setInt32(toAt + done, from.getInt32(fromAt + done, true), true);
    done += WORD;
  } while (done < count);
}

function copyBytes(
  from: DataView,
  fromAt: number,
  to: DataView,
  toAt: number,
  count: number,
): void {
  for (let done = 0; done < count; done++) to.setUint8(toAt + done, from.getUint8(fromAt + done));
}
