import { closeSync, fstatSync, ftruncateSync, writeSync } from "node:fs";
import type { ByteString } from "../../../base/byte-string.ts";
import { nextDataIn } from "../../../base/platform.ts";
import { openRestored, readInto } from "../restored-file.ts";

/** A regular file of the destination. It is opened only when, and only for what, it is needed. */
export class HostCopy {
  private reading: number | undefined;
  private writing: number | undefined;

  constructor(private readonly address: ByteString) {}

  get isChanged(): boolean {
    return this.writing !== undefined;
  }

  get size(): number {
    return fstatSync(this.readable).size;
  }

  openToWrite(): number {
    return (this.writing ??= openRestored(this.address, "write"));
  }

  /** What lies past its end reads as zeros. */
  read(target: Uint8Array, position: number): void {
    target.fill(0, readInto(this.readable, target, position));
  }

  /** Where the first byte from `position` on lies that may be other than zero. */
  nextData(position: number): number {
    return position >= this.size ? Infinity : nextDataIn(this.readable, position);
  }

  write(bytes: Uint8Array, position: number): void {
    for (let done = 0; done < bytes.length;) {
      done += writeSync(this.openToWrite(), bytes, done, bytes.length - done, position + done);
    }
  }

  growTo(size: number): void {
    if (this.size < size) ftruncateSync(this.openToWrite(), size);
  }

  close(): void {
    for (const descriptor of [this.reading, this.writing]) {
      if (descriptor !== undefined) closeSync(descriptor);
    }
  }

  private get readable(): number {
    return (this.reading ??= openRestored(this.address, "read"));
  }
}
