import { closeSync, fstatSync, ftruncateSync, writeSync, futimesSync, type Stats } from "node:fs";
import type { ByteString } from "../../../base/byte-string.ts";
import { nextDataIn } from "../../../base/platform.ts";
import { succeeds } from "../../host-errors.ts";
import { openRestored, readInto } from "../restored-file.ts";

/** A regular file of the destination. It is opened only when, and only for what, it is needed. */
export class HostCopy {
  private reading: number | undefined;
  private writing: number | undefined;
  private before: Stats | undefined;

  constructor(private readonly address: ByteString) {}

  get isChanged(): boolean {
    return this.writing !== undefined;
  }

  get size(): number {
    return fstatSync(this.readable).size;
  }

  openToWrite(): number {
    this.writing ??= openRestored(this.address, "write");
    this.before ??= fstatSync(this.writing);
    return this.writing;
  }

  /** Puts the time back, so that a mend that is cut off is not taken for the user's edit. */
  change(action: (descriptor: number) => void): void {
    const descriptor = this.openToWrite();
    action(descriptor);
    succeeds(() =>
      futimesSync(descriptor, this.before!.atime, new Date(Math.floor(this.before!.mtimeMs))),
    );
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
    this.change((descriptor) => {
      for (let done = 0; done < bytes.length;) {
        done += writeSync(descriptor, bytes, done, bytes.length - done, position + done);
      }
    });
  }

  growTo(size: number): void {
    if (this.size < size) this.change((descriptor) => ftruncateSync(descriptor, size));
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
