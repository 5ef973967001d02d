/**
 * Where a thread puts text together. There is one such place, so that compiled forms can hold it as
 * a constant. A `put` function writes there at `next`, and gives the place after what it wrote. It
 * may spoil a few bytes beyond that.
 */
import { viewOf } from "../base/bytes.ts";
import { KIB } from "../base/numbers.ts";

export const WORD_SIZE = Float64Array.BYTES_PER_ELEMENT;
export const textBytes = new Uint8Array(256 * KIB);
export const text = viewOf(textBytes);

/** ASCII text, packed to be copied eight bytes at a time. No such word is a NaN. */
export class Literal {
  readonly length: number;
  readonly words: number[] = [];

  constructor(ascii: string) {
    const padded = Buffer.from(ascii + " ".repeat(WORD_SIZE));
    this.length = ascii.length;
    for (let at = 0; at < ascii.length; at += WORD_SIZE) this.words.push(padded.readDoubleLE(at));
  }

  put(next: number): number {
    const { words } = this;
    for (let word = 0; word < words.length; word++) {
      text.setFloat64(next + WORD_SIZE * word, words[word]!, true);
    }
    return next + this.length;
  }
}

/** For what is printed seldom. */
export function putAscii(next: number, ascii: string): number {
  for (let at = 0; at < ascii.length; at++) textBytes[next + at] = ascii.charCodeAt(at);
  return next + ascii.length;
}
