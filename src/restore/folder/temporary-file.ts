import { lstatSync, unlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import type { Entry } from "../../files/namespace.ts";
import type { Loss } from "../destination.ts";
import { succeeds } from "../host-errors.ts";

export const JOURNAL_NAME = ".btrfs-doctor-unfinished";
const TEMPORARY_PREFIX = ".btrfs-doctor-partial-";
const TEMPORARY_NAME = /^\.btrfs-doctor-partial-\d+$/i;

/** A file in the making. It lies in its folder under a spare name until it is whole. */
export interface TemporaryFile {
  readonly entry: Entry;
  /** From the destination's top. */
  readonly path: ByteString;
  readonly address: ByteString;
  losses: Loss[];
  /** Where the thread that writes it may put it. */
  readonly destiny: ByteString | undefined;
  /** Whether that thread has. */
  isPlaced: boolean;
  /** Whether some of its ranges did not read easily, and are zeros so far. */
  isPutOff: boolean;
  /** Set once it has met the largest size that the destination allows. */
  isCut?: boolean;
  /** The code of the failure that cost it. */
  failure: string | undefined;
}

export function temporaryName(number: number): ByteString {
  return `${TEMPORARY_PREFIX}${number}`;
}

export function isTemporaryName(name: ByteString): boolean {
  return TEMPORARY_NAME.test(name);
}

export function removeTemporary(address: ByteString): void {
  const path = toHostPath(address);
  succeeds(() => lstatSync(path, { throwIfNoEntry: false }) && unlinkSync(path));
}
