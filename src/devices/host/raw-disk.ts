/**
 * The disks of Windows, and /dev/rdiskN on a Mac. They state no size, and are read only in whole
 * sectors, since no cache lies between.
 */
import { KIB, MIB, roundDown, roundUp } from "../../base/numbers.ts";
import { errorCode } from "../../base/start-error.ts";
import type { ReadFailure } from "../device.ts";

/** Node's own typings leave this global out. */
declare const WebAssembly: { Memory: new (pages: object) => { buffer: ArrayBuffer } };

/** `\\.\PhysicalDrive1`, `\\.\X:`, `\\?\Volume{...}` and the kernel's own names, but no file on them. */
const WINDOWS_DISK =
  /^\\\\[.?]\\([^\\]+|GLOBALROOT\\Device\\(Harddisk\d+\\[^\\]+|HarddiskVolume\d+))$/i;
const MAC_DISK = /^\/dev\/rdisk\d/;
const SECTOR_SIZES = [512, KIB, 2 * KIB, 4 * KIB];
const LARGEST_DISK = 2 ** 50;
const BUFFER_SIZE = MIB;
const WASM_PAGE = 64 * KIB;

/** Gives how many bytes it read, or throws as node:fs does. */
export type SectorRead = (target: Uint8Array, position: number) => number;

export function isRawDisk(path: string, platform = process.platform): boolean {
  if (platform === "win32") return WINDOWS_DISK.test(path.replaceAll("/", "\\"));
  return platform === "darwin" && MAC_DISK.test(path);
}

export function adviceOnRights(platform = process.platform): string {
  if (platform === "win32") {
    return 'to read a disk, right-click Terminal or PowerShell and choose "Run as administrator"';
  }
  const more = ", and Full Disk Access for the terminal in System Settings";
  return `reading a disk usually takes sudo${platform === "darwin" ? more : ""}`;
}

export class RawDisk {
  readonly sectorSize: number;
  readonly size: number;
  /** A driver may need it to start on a page, and only this memory is sure to. */
  private readonly buffer = new Uint8Array(
    new WebAssembly.Memory({ initial: BUFFER_SIZE / WASM_PAGE }).buffer,
  );

  constructor(private readonly readSectors: SectorRead) {
    const suits = (size: number): boolean => this.fill(size, size) !== "EINVAL";
    this.sectorSize = SECTOR_SIZES.find(suits) ?? SECTOR_SIZES[0]!;
    this.size = this.findEnd();
  }

  read(target: Uint8Array, offset: number): ReadFailure | undefined {
    const end = offset + target.length;
    if (offset < 0 || end > this.size) return "past-end";
    for (let at = offset; at < end;) {
      const start = roundDown(at, this.sectorSize);
      const stop = Math.min(end, start + BUFFER_SIZE);
      if (this.fill(start, roundUp(stop - start, this.sectorSize))) return "io-error";
      target.set(this.buffer.subarray(at - start, stop - start), at - offset);
      at = stop;
    }
    return undefined;
  }

  /**
   * Windows answers a read past the end as it does one of a bad sector. So where reads start to fail,
   * it looks further on in growing steps, and goes on from any sector that reads.
   */
  private findEnd(): number {
    const { sectorSize } = this;
    const reads = (position: number): boolean => !this.fill(position, sectorSize);
    for (let low = 0; ;) {
      for (let high = LARGEST_DISK; low < high;) {
        const middle = roundDown((low + high) / 2, sectorSize);
        if (reads(middle)) low = middle + sectorSize;
        else high = middle;
      }
      let step = sectorSize;
      while (step < LARGEST_DISK && !reads(low + step)) step *= 2;
      if (step >= LARGEST_DISK) return low;
      low += step + sectorSize;
    }
  }

  /** Gives the code of the failure, if there is one. */
  private fill(position: number, length: number): string | undefined {
    try {
      const count = this.readSectors(this.buffer.subarray(0, length), position);
      return count === length ? undefined : "EOF";
    } catch (error) {
      if (error instanceof Error && "syscall" in error) return errorCode(error);
      throw error;
    }
  }
}
