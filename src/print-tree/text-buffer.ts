import { viewOf } from "../base/bytes.ts";
import { KIB, TWO_32 } from "../base/numbers.ts";

const CAPACITY = 256 * KIB;
const WORD_SIZE = Float64Array.BYTES_PER_ELEMENT;
const LONGEST_ESCAPE = 4;
const BILLION = 1e9;
/** Digits are worked out in groups that fit 32-bit arithmetic. */
const GROUP_DIGITS = 9;
const DIGITS = Buffer.from("0123456789abcdef");
const ZERO = DIGITS[0]!;

/** "00" to "99", each as the 16 bits that spell it. */
const DIGIT_PAIRS = Uint16Array.from({ length: 100 }, (_, pair) =>
  Buffer.from(String(pair).padStart(2, "0")).readUInt16LE(),
);

const SHORT_ESCAPES: Record<string, string> = {
  "\x07": "\\a",
  "\b": "\\b",
  "\x1b": "\\e",
  "\f": "\\f",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\v": "\\v",
  " ": "\\ ",
  "\\": "\\\\",
};

function spell(byte: number): string {
  const character = String.fromCharCode(byte);
  const plain = /[!-~]/.test(character) ? character : `\\${byte.toString(8).padStart(3, "0")}`;
  return SHORT_ESCAPES[character] ?? plain;
}

/** How each byte of a name is written: its length, and the 32 bits that hold its characters. */
const SPELLING_LENGTHS = Uint8Array.from({ length: 256 }, (_, byte) => spell(byte).length);
const SPELLINGS = Int32Array.from({ length: 256 }, (_, byte) =>
  Buffer.from(spell(byte).padEnd(LONGEST_ESCAPE)).readInt32LE(),
);

/** ASCII text, packed to be copied eight bytes at a time. No such word is a NaN. */
export class Literal {
  length = 0;
  readonly words: number[] = [];

  constructor(text: string) {
    const padded = Buffer.from(text + " ".repeat(WORD_SIZE));
    this.load(viewOf(padded), text.length);
  }

  /** Takes the text that `view` opens with, which must have a word to spare after it. */
  load(view: DataView, length: number): void {
    this.length = length;
    for (let word = 0; word * WORD_SIZE < length; word++) {
      this.words[word] = view.getFloat64(word * WORD_SIZE, true);
    }
  }
}

/**
 * Collects text as bytes, and hands them to `sink` whenever it is full. A dump runs to gigabytes,
 * so the methods that print its items allocate nothing.
 */
export class TextBuffer {
  /** Whole words are written past the end of the text, hence the slack. */
  private readonly bytes = new Uint8Array(CAPACITY + WORD_SIZE);
  private readonly view = viewOf(this.bytes);
  private length = 0;

  /** The bytes that `sink` gets are overwritten once it returns. */
  constructor(private readonly sink: (bytes: Uint8Array) => void) {}

  flush(): void {
    const filled = this.bytes.subarray(0, this.length);
    this.length = 0;
    if (filled.length > 0) this.sink(filled);
  }

  /** Moves a short text out of the buffer, to be printed over and over. */
  moveInto(literal: Literal): void {
    literal.load(this.view, this.length);
    this.length = 0;
  }

  /** Any string, for what is printed seldom. */
  text(text: string): this {
    for (const byte of Buffer.from(text)) this.bytes[this.claim(1)] = byte;
    return this;
  }

  line(text = ""): this {
    return this.text(`${text}\n`);
  }

  literal({ length, words }: Literal): this {
    const { view } = this;
    const at = this.claim(length);
    for (let word = 0; word * WORD_SIZE < length; word++) {
      view.setFloat64(at + word * WORD_SIZE, words[word]!, true);
    }
    return this;
  }

  /** A whole number from 0 to 2^53. */
  decimal(value: number): this {
    if (value >= 10) return this.longDecimal(value);
    this.bytes[this.claim(1)] = ZERO + value;
    return this;
  }

  /** Exactly `count` digits of a number below a billion. */
  digits(value: number, count: number): this {
    const start = this.claim(count);
    let left = value;
    let at = start + count;
    while (at - start >= 2) {
      const hundreds = (left / 100) | 0;
      at -= 2;
      this.view.setUint16(at, DIGIT_PAIRS[left - hundreds * 100]!, true);
      left = hundreds;
    }
    if (at > start) this.bytes[start] = ZERO + left;
    return this;
  }

  /** The 64 bits at `at`, exactly. */
  decimal64(view: DataView, at: number): this {
    const low = view.getUint32(at, true);
    const high = view.getUint32(at + 4, true);
    if (high === 0) return this.decimal(low);
    const value = high * TWO_32 + low;
    if (value <= Number.MAX_SAFE_INTEGER) return this.decimal(value);
    return this.text(String(view.getBigUint64(at, true)));
  }

  /** A 64-bit number from its halves, with no leading zeros. */
  hex(high: number, low: number): this {
    if (high === 0) return this.powerOfTwoDigits(low, 4);
    return this.powerOfTwoDigits(high, 4).powerOfTwoDigits(low, 4, 8);
  }

  octal(value: number): this {
    return this.powerOfTwoDigits(value, 3);
  }

  hexBytes(view: DataView, start: number, end: number): this {
    for (let at = start; at < end; at++) this.powerOfTwoDigits(view.getUint8(at), 4, 2);
    return this;
  }

  /** A name, with a backslash before each space and in place of all that is not printable. */
  escaped(view: DataView, start: number, end: number): this {
    for (let at = start; at < end; at++) {
      const byte = view.getUint8(at);
      this.view.setInt32(this.claim(SPELLING_LENGTHS[byte]!), SPELLINGS[byte]!, true);
    }
    return this;
  }

  private longDecimal(value: number): this {
    if (value < BILLION) return this.digits(value | 0, digitCount(value | 0));
    // Below 2^53 the quotient is never rounded up to the next whole number.
    const billions = Math.floor(value / BILLION) | 0;
    const rest = (value - billions * BILLION) | 0;
    return this.digits(billions, digitCount(billions)).digits(rest, GROUP_DIGITS);
  }

  private powerOfTwoDigits(value: number, bits: number, least = 1): this {
    const count = Math.max(Math.ceil((32 - Math.clz32(value)) / bits), least);
    const start = this.claim(count);
    for (let at = start + count - 1, left = value; at >= start; at--, left >>>= bits) {
      this.bytes[at] = DIGITS[left & ((1 << bits) - 1)]!;
    }
    return this;
  }

  /** Where the next `count` bytes go. */
  private claim(count: number): number {
    if (this.length + count > CAPACITY) this.flush();
    this.length += count;
    return this.length - count;
  }
}

function digitCount(value: number): number {
  if (value < 1e4) return value < 100 ? (value < 10 ? 1 : 2) : value < 1e3 ? 3 : 4;
  if (value < 1e7) return value < 1e5 ? 5 : value < 1e6 ? 6 : 7;
  return value < 1e8 ? 8 : GROUP_DIGITS;
}
