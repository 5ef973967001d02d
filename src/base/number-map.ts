import { TWO_32 } from "./numbers.ts";

const INITIAL_BITS = 10;
const EMPTY = -1;

/**
 * A map from non-negative integers, such as addresses, to numbers. A Map holds at most 2^24 entries
 * and boxes large keys; this one takes 16 bytes a slot and has no such limit.
 */
export class NumberMap {
  private bits = INITIAL_BITS;
  private keys = new Float64Array(2 ** INITIAL_BITS).fill(EMPTY);
  private values = new Float64Array(2 ** INITIAL_BITS);
  private size = 0;

  get(key: number): number | undefined {
    const slot = this.slotOf(key);
    return this.keys[slot] === EMPTY ? undefined : this.values[slot];
  }

  set(key: number, value: number): void {
    const slot = this.slotOf(key);
    if (this.keys[slot] === EMPTY) this.size++;
    this.keys[slot] = key;
    this.values[slot] = value;
    if (this.size * 4 > this.keys.length * 3) this.grow();
  }

  /** In no particular order. */
  forEach(visit: (value: number, key: number) => void): void {
    this.keys.forEach((key, slot) => key !== EMPTY && visit(this.values[slot]!, key));
  }

  private slotOf(key: number): number {
    const { keys } = this;
    const folded = Math.imul(key / TWO_32, 0x85ebca6b) ^ key;
    let slot = Math.imul(folded ^ (folded >>> 15), 0x9e3779b1) >>> (32 - this.bits);
    while (keys[slot] !== key && keys[slot] !== EMPTY) slot = (slot + 1) & (keys.length - 1);
    return slot;
  }

  private grow(): void {
    const { keys, values } = this;
    this.bits++;
    this.keys = new Float64Array(2 ** this.bits).fill(EMPTY);
    this.values = new Float64Array(2 ** this.bits);
    this.size = 0;
    keys.forEach((key, slot) => key !== EMPTY && this.set(key, values[slot]!));
  }
}
