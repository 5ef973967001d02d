/** Seeded content for generated files, and short ways to write it. */
import { createCipheriv, createHash } from "node:crypto";
import { fsyncSync, mkdirSync, writeFileSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { withFile, withWritableFile } from "./system-calls.ts";

const words = (
  "the a of and under over river stone harbour lantern winter orchard letter window bridge " +
  "keeps finds carries forgets follows quiet narrow early distant green"
).split(" ");

const PATTERN_RUN = 16;

export class Random {
  private readonly stream;

  constructor(seed: string | number) {
    const key = createHash("sha256").update(String(seed)).digest();
    this.stream = createCipheriv("aes-256-ctr", key, Buffer.alloc(16));
  }

  /** Bytes that do not compress. */
  noise(length: number): Buffer {
    return this.stream.update(Buffer.alloc(length));
  }

  /** From `low` to `high`, both included. */
  between(low: number, high: number): number {
    return low + (this.noise(6).readUIntLE(0, 6) % (high - low + 1));
  }

  oneIn(count: number): boolean {
    return this.between(1, count) === 1;
  }

  pick<Choice>(choices: readonly Choice[]): Choice {
    return choices[this.between(0, choices.length - 1)]!;
  }

  /** Binary content in which no two sectors are alike, but which packs well, as does its parity. */
  pattern(length: number): Buffer {
    const values = this.noise(Math.ceil(length / PATTERN_RUN));
    return Buffer.alloc(length).map((_, at) => values[Math.floor(at / PATTERN_RUN)]!) as Buffer;
  }

  prose(length: number): Buffer {
    // A word and its separator take at least two bytes.
    const picks = this.noise(Math.ceil(length / 2));
    const text = Array.from(picks, (pick) => words[pick % words.length] + (pick < 24 ? "\n" : " "));
    return Buffer.from(text.join("").slice(0, length));
  }
}

/** Writes a whole file, and the folders that lead to it. */
export function put(path: string, content: string | Uint8Array): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

export function writeAt(path: string, offset: number, bytes: Uint8Array): void {
  withWritableFile(path, (descriptor) => writeSync(descriptor, bytes, 0, bytes.length, offset));
}

export function fsync(path: string): void {
  withFile(path, "r", fsyncSync);
}
