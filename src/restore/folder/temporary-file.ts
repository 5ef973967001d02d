import { lstatSync, unlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import type { Entry } from "../../files/namespace.ts";
import type { Loss } from "../destination.ts";
import { succeeds } from "../host-errors.ts";

const TEMPORARY_PREFIX = ".btrfs-doctor-partial-";
const TEMPORARY_NAME = /^\.btrfs-doctor-partial-\d+$/i;

/** A file in the making. It lies in its folder under a spare name until it is whole. */
export interface TemporaryFile {
  readonly entry: Entry;
  readonly address: ByteString;
  readonly losses: Loss[];
  /** Where the thread that writes it may put it, should it turn out flawless. */
  readonly destiny: ByteString | undefined;
  /** Set once it has its name. */
  placedAt: ByteString | undefined;
  /** The code of the failure that cost it. */
  failure: string | undefined;
}

export function temporaryAddress(folder: ByteString, number: number): ByteString {
  return `${folder}/${TEMPORARY_PREFIX}${number}`;
}

export function isTemporaryName(name: ByteString): boolean {
  return TEMPORARY_NAME.test(name);
}

export function removeTemporary(address: ByteString): void {
  const path = toHostPath(address);
  succeeds(() => lstatSync(path, { throwIfNoEntry: false }) && unlinkSync(path));
}
