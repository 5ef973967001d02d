import { closeSync, ftruncateSync, openSync, statfsSync, unlinkSync, writeSync } from "node:fs";
import { join } from "node:path";
import { KIB } from "../../base/numbers.ts";

const BLOCK_SIZE = 4 * KIB;
const ZERO_BLOCK = Buffer.alloc(BLOCK_SIZE);

/**
 * A temporary file that is written from start to end, with holes for zeros. It loses its name at
 * once, so the system takes its space back however the process ends.
 */
export class SparseFile {
  readonly descriptor: number;
  size = 0;
  /** How much was not zeros. */
  stored = 0;

  constructor(readonly folder: string) {
    // It has no folder of its own, which Windows would not remove while the file is open.
    const path = join(folder, `btrfs-doctor-${crypto.randomUUID()}`);
    this.descriptor = openSync(path, "wx+", 0o600);
    unlinkSync(path);
  }

  get freeSpace(): number {
    const { bavail, bsize } = statfsSync(this.folder);
    return bavail * bsize;
  }

  append(bytes: Uint8Array): void {
    let unwritten = 0;
    for (let start = 0; start < bytes.length;) {
      const end = Math.min(bytes.length, start + BLOCK_SIZE - ((this.size + start) % BLOCK_SIZE));
      if (ZERO_BLOCK.compare(bytes, start, end, 0, end - start) === 0) {
        this.write(bytes, unwritten, start);
        unwritten = end;
      }
      start = end;
    }
    this.write(bytes, unwritten, bytes.length);
    this.size += bytes.length;
  }

  /** Makes a hole at the end count. */
  finish(): void {
    ftruncateSync(this.descriptor, this.size);
  }

  discard(): void {
    closeSync(this.descriptor);
  }

  private write(bytes: Uint8Array, start: number, end: number): void {
    this.stored += end - start;
    for (let at = start; at < end;) {
      at += writeSync(this.descriptor, bytes, at, end - at, this.size + at);
    }
  }
}
