import { putHexBytes } from "./numerals.ts";
import { text, textBytes, WORD_SIZE } from "./text-memory.ts";

const LONGEST_ESCAPE = 4;
const NEWLINE = 0x0a;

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

/** Whether four bytes all stand for themselves in a name: from "!" to "~", and no backslash. */
function arePlain(bytes: number): boolean {
  const below = bytes - 0x21212121;
  const above = bytes + 0x01010101;
  const backslashes = (bytes ^ 0x5c5c5c5c) - 0x01010101;
  return ((below | above | backslashes | bytes) & 0x80808080) === 0;
}

/** The buffer whose text is in this thread's memory. */
let holder: TextBuffer | undefined;

/**
 * Collects text as bytes, and hands them to `sink` whenever it is full. A dump runs to gigabytes,
 * so what prints its items writes straight into the memory, and allocates nothing.
 */
export class TextBuffer {
  /** Where the next byte goes. */
  length = 0;
  /** None while another buffer has the memory. */
  private capacity = -1;
  /** The text that was in the memory when another buffer took it. */
  private setAside: Uint8Array | undefined;
  private flushed = 0;

  /** The bytes that `sink` gets are overwritten once it returns. */
  constructor(private readonly sink: (bytes: Uint8Array) => void) {}

  /** How many bytes have been printed in all. */
  get total(): number {
    return this.flushed + this.length;
  }

  flush(): void {
    const filled = this.setAside ?? textBytes.subarray(0, this.length);
    this.setAside = undefined;
    this.flushed += this.length;
    this.length = 0;
    if (filled.length > 0) this.sink(filled);
  }

  /** Makes room for up to `count` bytes, and says where they go. The caller then sets `length`. */
  reserve(count: number): number {
    if (this.length + count > this.capacity) TextBuffer.clearFor(this);
    return this.length;
  }

  private static clearFor(next: TextBuffer): void {
    next.flush();
    if (holder && holder !== next) {
      holder.setAside = textBytes.slice(0, holder.length);
      holder.capacity = -1;
    }
    holder = next;
    // Whole words are written past the end of the text.
    next.capacity = textBytes.length - 3 * WORD_SIZE;
  }

  /** Any string, for what is printed seldom. */
  text(string: string): this {
    for (const byte of Buffer.from(string)) {
      textBytes[this.reserve(1)] = byte;
      this.length++;
    }
    return this;
  }

  line(string = ""): this {
    return this.text(`${string}\n`);
  }

  hexBytes(view: DataView, start: number, end: number): void {
    this.length = putHexBytes(this.reserve(2 * (end - start)), view, start, end);
  }

  /** Ends a line with a name: a backslash goes before a space, and stands for the unprintable. */
  escapedLine(view: DataView, start: number, end: number): void {
    let next = this.reserve((end - start) * LONGEST_ESCAPE + 1);
    let at = start;
    for (; at + 4 <= end && arePlain(view.getInt32(at, true)); at += 4, next += 4) {
      text.setInt32(next, view.getInt32(at, true), true);
    }
    for (; at < end; at++) {
      const byte = view.getUint8(at);
      text.setInt32(next, SPELLINGS[byte]!, true);
      next += SPELLING_LENGTHS[byte]!;
    }
    text.setUint8(next, NEWLINE);
    this.length = next + 1;
  }
}
