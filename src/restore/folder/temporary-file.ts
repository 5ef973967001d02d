import { lstatSync, unlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import type { Entry } from "../../files/namespace.ts";
import type { Loss } from "../destination.ts";
import { succeeds } from "../host-errors.ts";

export const JOURNAL_NAME = ".btrfs-doctor-unfinished";
/** No restored file gets this number. */
export const REPORT_TEMPORARY = 0;
const TEMPORARY_PREFIX = ".btrfs-doctor-partial-";
const TEMPORARY_NAME = /^\.btrfs-doctor-partial-\d+$/i;

/** A file in the making. Until it is whole, it lies in its folder under a spare name, or has none. */
export class TemporaryFile {
  losses: Loss[] = [];
  /** Whether the thread that wrote it has given it its name. */
  isPlaced = false;
  /** Whether some of its ranges did not read easily, and are zeros so far. */
  isPutOff = false;
  /** Set once it has met the largest size that the destination allows. */
  isCut = false;
  /** The code of the failure that cost it. */
  failure: string | undefined;

  constructor(
    readonly entry: Entry,
    readonly folder: { readonly path: ByteString; readonly address: ByteString },
    readonly number: number,
    /** Whether the thread that writes it may give it its name. */
    readonly isOrderless: boolean,
  ) {}

  /** From the destination's top. */
  get path(): ByteString {
    const { path } = this.folder;
    return path ? temporaryIn(path, this.number) : temporaryName(this.number);
  }

  get address(): ByteString {
    return temporaryIn(this.folder.address, this.number);
  }
}

export function temporaryName(number: number): ByteString {
  return `${TEMPORARY_PREFIX}${number}`;
}

export function temporaryIn(folder: ByteString, number: number): ByteString {
  return `${folder}/${temporaryName(number)}`;
}

export function isTemporaryName(name: ByteString): boolean {
  return TEMPORARY_NAME.test(name);
}

export function removeTemporary(address: ByteString): void {
  const path = toHostPath(address);
  succeeds(() => lstatSync(path, { throwIfNoEntry: false }) && unlinkSync(path));
}
