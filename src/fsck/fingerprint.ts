import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";
import { isZeros } from "../base/bytes.ts";
import { TWO_32 } from "../base/numbers.ts";

const SEED_NAME = "btrfs-doctor fingerprint seed";
/** Drawn anew in each run, so that no image can be wrong in a way that always cancels. Workers inherit it. */
const SEED = (getEnvironmentData(SEED_NAME) as number[] | undefined) ?? [
  randomWord(),
  randomWord(),
];
setEnvironmentData(SEED_NAME, SEED);
const [SEED_LOW, SEED_HIGH] = SEED as [number, number];

function randomWord(): number {
  return (Math.random() * TWO_32) | 0;
}

/** A 64-bit hash of one fact, in two halves. It is reused, so that hashing allocates nothing. */
export class Fingerprint {
  low = 0;
  high = 0;

  start(): this {
    this.low = SEED_LOW;
    this.high = SEED_HIGH;
    return this;
  }

  /** Carries on from where another one stands. */
  resume(other: Fingerprint): this {
    this.low = other.low;
    this.high = other.high;
    return this;
  }

  /** Each step is a bijection of the state, so facts that differ in one word never collide. */
  word(value: number): this {
    const low = Math.imul(this.low ^ value, 0x9e3779b1);
    const high = Math.imul(this.high ^ (low >>> 15) ^ (low << 7), 0x85ebca77);
    this.low = (((low << 13) | (low >>> 19)) + high) | 0;
    this.high = high ^ (high >>> 16);
    return this;
  }

  /** The high half of a number is nearly always 0, so it goes along in the same step. */
  number(value: number): this {
    this.high ^= Math.imul(Math.floor(value / TWO_32), 0xc2b2ae3d);
    return this.word(value | 0);
  }

  bytes(view: DataView, start: number, length: number): this {
    const end = start + length;
    let at = start;
    for (; at + 4 <= end; at += 4) this.word(view.getInt32(at, true));
    // Its first bit marks how many bytes the last word has.
    let rest = 1;
    for (; at < end; at++) rest = (rest << 8) | view.getUint8(at);
    return this.word(rest);
  }

  /** Spreads the last word over both halves. */
  finish(): this {
    return this.word(0).word(0);
  }
}

/**
 * Where two places must state the same fact, one adds it here and the other takes it away. Facts
 * fall into buckets by their subject; a bucket that does not come to zero holds a disagreement.
 */
export interface FactSink {
  add(subject: number, count: number, fact: Fingerprint): void;
}

/** Empty if the facts cancel. Equal sums come from equal disagreements. */
export function sumOf(low: number, high: number): string {
  return low === 0 && high === 0 ? "" : `${low} ${high}`;
}

export class Ledger implements FactSink {
  private readonly sums: Int32Array;
  private readonly mask: number;

  constructor(bucketBits: number) {
    this.sums = new Int32Array(2 << bucketBits);
    this.mask = (1 << bucketBits) - 1;
  }

  get isBalanced(): boolean {
    return isZeros(new Uint8Array(this.sums.buffer));
  }

  /** Over all buckets. */
  get sum(): string {
    let [low, high] = [0, 0];
    for (let at = 0; at < this.sums.length; at += 2) {
      low = (low + this.sums[at]!) | 0;
      high = (high + this.sums[at + 1]!) | 0;
    }
    return sumOf(low, high);
  }

  add(subject: number, count: number, fact: Fingerprint): void {
    const at = 2 * (subject & this.mask);
    this.sums[at]! += Math.imul(count, fact.low);
    this.sums[at + 1]! += Math.imul(count, fact.high);
  }

  addList(list: Int32Array): void {
    const { sums, mask } = this;
    for (let index = 0; index < list.length; index += WORDS_PER_FACT) {
      const at = 2 * (list[index]! & mask);
      sums[at]! += list[index + 1]!;
      sums[at + 1]! += list[index + 2]!;
    }
  }

  /** Whether the subject, or another in its bucket, has facts that did not cancel. */
  isSuspect(subject: number): boolean {
    const at = 2 * (subject & this.mask);
    return (this.sums[at]! | this.sums[at + 1]!) !== 0;
  }
}

const WORDS_PER_FACT = 3;

/** Keeps facts for a ledger on another thread. */
export class FactList implements FactSink {
  private words = new Int32Array(WORDS_PER_FACT << 12);
  private length = 0;

  add(subject: number, count: number, fact: Fingerprint): void {
    if (this.length === this.words.length) this.grow();
    const { words, length } = this;
    words[length] = subject;
    words[length + 1] = Math.imul(count, fact.low);
    words[length + 2] = Math.imul(count, fact.high);
    this.length = length + WORDS_PER_FACT;
  }

  /** Gives those so far, for `Ledger.addList`, and starts anew. */
  take(): Int32Array {
    const list = this.words.slice(0, this.length);
    this.length = 0;
    return list;
  }

  private grow(): void {
    const { words } = this;
    this.words = new Int32Array(2 * words.length);
    this.words.set(words);
  }
}
