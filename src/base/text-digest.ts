import { TWO_32 } from "./numbers.ts";

/** 53 bits that stand for a text. Stored files hold them, so this can never change. */
export function textDigest(text: string): number {
  let [low, high] = [0x2545f491, 0x6c8e9cf5];
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    low = Math.imul(low ^ code, 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high + code, 0x85ebca6b);
    high ^= high >>> 13;
  }
  return (high >>> 11) * TWO_32 + (low >>> 0);
}
