import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { nextDataIn } from "../../base/platform.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import type { FilePlace, Placement, ReadFailure } from "../device.ts";
import { DirectReader } from "./direct-reader.ts";
import { adviceOnRights, isRawDisk, RawDisk } from "./raw-disk.ts";
import type { Disk } from "./spared-disk.ts";

const DISK_SECTOR = 512;

const OPEN_FAILURES: Record<string, string> = {
  ENOENT: "there is no such file or device",
  ENOTDIR: "there is no such file or device",
  EACCES: `permission denied; ${adviceOnRights()}`,
  EPERM: `permission denied; ${adviceOnRights()}`,
  EBUSY: "another program has it to itself",
  ENXIO: "it is neither an image file nor a block device that is present",
  ENOMEDIUM: "the drive holds no medium",
};

/** An image file or a block device, opened read-only. */
export class FileDevice implements Disk {
  readonly size: number;
  private direct: DirectReader | undefined;
  private readonly raw: RawDisk | undefined;

  /** Takes over an open descriptor. */
  constructor(
    readonly name: string,
    readonly descriptor: number,
    readonly placement: Placement = { path: name, offset: 0 },
  ) {
    if (isRawDisk(name)) {
      this.raw = new RawDisk((target, at) => readSync(descriptor, target, 0, target.length, at));
      this.size = this.raw.size;
      return;
    }
    const status = fstatSync(descriptor);
    this.size = status.isBlockDevice() ? this.probeSize() : status.size;
  }

  static open(path: string): FileDevice {
    const refusal = (reason: string): StartError =>
      new StartError(`cannot read ${displayName(path)}: ${reason}`);
    let descriptor: number;
    try {
      // Node 20 ends the text of a Windows device with a backslash, which makes it a folder.
      const address = isRawDisk(path) ? Buffer.from(path) : path;
      // Without O_NONBLOCK, opening a named pipe would wait for a writer.
      descriptor = openSync(address, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    } catch (error) {
      throw refusal(OPEN_FAILURES[errorCode(error) ?? ""] ?? `error ${errorCode(error)}`);
    }
    if (isRawDisk(path)) return new FileDevice(path, descriptor);
    const status = fstatSync(descriptor);
    if (status.isFile() || status.isBlockDevice()) return new FileDevice(path, descriptor);
    closeSync(descriptor);
    throw refusal(
      status.isDirectory()
        ? "it is a folder; give the device or image file that holds the filesystem"
        : "it is neither an image file nor a block device",
    );
  }

  placeOf(position: Physical, length: number): FilePlace | undefined {
    const isWithin = position >= 0 && position + length <= this.size;
    return isWithin && !this.raw ? { descriptor: this.descriptor, position } : undefined;
  }

  read(target: Uint8Array, offset: Physical): ReadFailure | undefined {
    if (this.raw) return this.raw.read(target, offset);
    const place = this.placeOf(offset, target.length);
    if (!place) return "past-end";
    const outcome = this.direct ? this.direct.read(target, offset) : "refused";
    return outcome === "refused" ? readAt(place, target) : outcome;
  }

  bypassCache(): void {
    this.direct ??= DirectReader.on(this.descriptor);
  }

  holeAt(offset: Physical): number {
    return Math.max(Math.min(nextDataIn(this.descriptor, offset), this.size) - offset, 0);
  }

  close(): void {
    this.direct?.close();
    closeSync(this.descriptor);
  }

  /** A block device states no size, and Node cannot seek, so find where reads come back empty. */
  private probeSize(): number {
    const sector = new Uint8Array(DISK_SECTOR);
    const exists = (index: number): boolean =>
      readAt({ descriptor: this.descriptor, position: index * DISK_SECTOR }, sector) !== "past-end";
    let low = 0;
    let high = Math.floor(Number.MAX_SAFE_INTEGER / DISK_SECTOR) - 1;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (exists(middle)) low = middle + 1;
      else high = middle;
    }
    return low * DISK_SECTOR;
  }
}

export function readAt(
  { descriptor, position }: FilePlace,
  target: Uint8Array,
): ReadFailure | undefined {
  try {
    for (let done = 0; done < target.length;) {
      const count = readSync(descriptor, target, done, target.length - done, position + done);
      if (count === 0) return "past-end";
      done += count;
    }
    return undefined;
  } catch (error) {
    // Only a failed system call is damage; anything else is a bug.
    if (error instanceof Error && "syscall" in error) return "io-error";
    throw error;
  }
}
