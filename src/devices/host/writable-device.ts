import { closeSync, constants, fsyncSync, openSync, readSync, writeSync } from "node:fs";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import type { Device, Placement, ReadFailure } from "../device.ts";

/** Writing and flushing throw when they fail. */
export interface WritableDevice extends Device {
  write(bytes: Uint8Array, offset: Physical): void;
  /** Returns once all that was written would survive a power cut. */
  flush(): void;
}

export type RawPlacement = Extract<Placement, { path: string }>;

const DENIED =
  process.platform === "linux"
    ? "permission denied; writing to a disk usually takes sudo"
    : "permission denied; the file may be read-only, or another user's";
const OPEN_FAILURES: Record<string, string> = {
  EACCES: DENIED,
  EPERM: DENIED,
  EROFS: "it is read-only",
};

/** The one place in the program that opens a device for writing. */
export class WritableFile implements WritableDevice {
  readonly name: string;
  readonly size: number;
  private readonly descriptor: number;

  constructor(
    device: Device,
    readonly placement: RawPlacement,
  ) {
    this.name = device.name;
    this.size = device.size;
    try {
      this.descriptor = openSync(placement.path, constants.O_RDWR);
    } catch (error) {
      const reason = OPEN_FAILURES[errorCode(error) ?? ""] ?? `error ${errorCode(error)}`;
      throw new StartError(`cannot write to ${displayName(placement.path)}: ${reason}`);
    }
  }

  read(target: Uint8Array, offset: Physical): ReadFailure | undefined {
    if (!this.holds(target, offset)) return "past-end";
    try {
      const count = readSync(
        this.descriptor,
        target,
        0,
        target.length,
        this.placement.offset + offset,
      );
      return count === target.length ? undefined : "io-error";
    } catch (error) {
      if (errorCode(error) === "EIO") return "io-error";
      throw error;
    }
  }

  write(bytes: Uint8Array, offset: Physical): void {
    if (!this.holds(bytes, offset)) throw new RangeError(`a write at ${offset} is out of bounds`);
    const position = this.placement.offset + offset;
    for (let done = 0; done < bytes.length;) {
      done += writeSync(this.descriptor, bytes, done, bytes.length - done, position + done);
    }
  }

  flush(): void {
    fsyncSync(this.descriptor);
  }

  close(): void {
    closeSync(this.descriptor);
  }

  private holds(bytes: Uint8Array, offset: Physical): boolean {
    return offset >= 0 && offset + bytes.length <= this.size;
  }
}
