/**
 * Reads past the page cache. Through it, Linux reads ahead into a bad area, tries each sector again,
 * fails the sound ones that share its pages, and goes on answering for a disk that has gone.
 */
import { closeSync, constants, openSync, readSync } from "node:fs";
import { KIB, roundUp } from "../../base/numbers.ts";
import { errorCode } from "../../base/start-error.ts";
import type { ReadFailure } from "../device.ts";
import { orElse } from "./in-use.ts";

/** Node's own typings leave this global out. */
declare const WebAssembly: { Memory: new (pages: object) => { buffer: ArrayBuffer } };

const ALIGNMENT = 4 * KIB;

/** A direct read needs a buffer that starts on a page, and only this memory is sure to. It has 64 KiB. */
let aligned: Uint8Array | undefined;

export class DirectReader {
  private constructor(private readonly descriptor: number) {}

  /** On the file that is open as `descriptor`, if the system and the filesystem allow it. */
  static on(descriptor: number): DirectReader | undefined {
    const flags = constants.O_RDONLY | constants.O_DIRECT;
    return orElse(() => {
      aligned ??= new Uint8Array(new WebAssembly.Memory({ initial: 1 }).buffer);
      return new DirectReader(openSync(`/proc/self/fd/${descriptor}`, flags));
    }, undefined);
  }

  /** "refused" is for a read whose size or place does not suit, and which was not tried. */
  read(target: Uint8Array, position: number): ReadFailure | "refused" | undefined {
    const buffer = aligned!;
    const length = roundUp(target.length, ALIGNMENT);
    if (length > buffer.length) return "refused";
    try {
      if (readSync(this.descriptor, buffer, 0, length, position) < target.length) return "io-error";
    } catch (error) {
      if (!errorCode(error)) throw error;
      return errorCode(error) === "EINVAL" ? "refused" : "io-error";
    }
    target.set(buffer.subarray(0, target.length));
    return undefined;
  }

  close(): void {
    closeSync(this.descriptor);
  }
}
