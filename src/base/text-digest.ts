import { LONGEST_DECIMAL, putDecimal } from "./decimal.ts";
import { TWO_32 } from "./numbers.ts";

const SPACE = 0x20;
const digits = new Uint8Array(LONGEST_DECIMAL);

/** 53 bits that stand for a text. Stored files hold them, so this can never change. */
export class TextDigest {
  private low = 0x2545f491;
  private high = 0x6c8e9cf5;

  get value(): number {
    return (this.high >>> 11) * TWO_32 + (this.low >>> 0);
  }

  add(text: string): this {
    for (let index = 0; index < text.length; index++) this.take(text.charCodeAt(index));
    return this;
  }

  /** Adds a space and the number, as a template would spell it. */
  addNumber(value: number | undefined): this {
    this.take(SPACE);
    if (!Number.isSafeInteger(value)) return this.add(String(value));
    const end = putDecimal(digits, 0, value!);
    for (let index = 0; index < end; index++) this.take(digits[index]!);
    return this;
  }

  private take(code: number): void {
    const low = Math.imul(this.low ^ code, 0x9e3779b1);
    const high = Math.imul(this.high + code, 0x85ebca6b);
    this.low = low ^ (low >>> 15);
    this.high = high ^ (high >>> 13);
  }
}

export function textDigest(text: string): number {
  return new TextDigest().add(text).value;
}
