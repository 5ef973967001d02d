/** The undo journal as a file. docs/internals/formats.md describes the format. */
import { createHash } from "node:crypto";
import {
  closeSync,
  fstatSync,
  fsyncSync,
  openSync,
  readSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { isZeros, sameBytes, viewOf } from "../../base/bytes.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import {
  bytes,
  layout,
  u32,
  u64,
  u8,
  uuid,
  type Field,
  type ValueOf,
} from "../../ondisk/layout.ts";
import { MAX_BLOCK_SIZE } from "../../ondisk/superblock.ts";
import { Refusal } from "../refusal.ts";

const MAGIC = Buffer.from("btrfs-doctor undo\n\0\0");
const VERSION = 1;
const DIGEST_SIZE = 32;
/** It holds old file data, which only the owner of the devices could read. */
const PRIVATE_MODE = 0o600;

const journalHeader = layout({
  magic: bytes(MAGIC.length),
  version: u32,
  fsid: uuid,
  deviceCount: u32,
  recordCount: u64,
});
const deviceEntry = layout({ devid: u64, size: u64, uuid });
const recordHeader = layout({ devid: u64, offset: u64, length: u32, role: u8, content: u8 });

/** A witness is not written. It tells the device from others, and whether it has changed. */
export const Role = { BLOCK: 0, SUPERBLOCK: 1, WITNESS: 2 } as const;
const Content = { BYTES: 0, ZEROS: 1, UNREADABLE: 2 } as const;

export interface JournalDevice {
  readonly devid: number;
  readonly size: number;
  readonly uuid: Uint8Array;
}

export interface JournalRecord {
  readonly devid: number;
  readonly offset: Physical;
  readonly length: number;
  readonly role: number;
  /** Undefined if the place could not be read. */
  readonly before: Uint8Array | undefined;
  /** The digest of what the repair leaves there. */
  readonly after: Uint8Array;
}

export interface UndoJournal<Records = readonly JournalRecord[]> {
  readonly fsid: Uint8Array;
  readonly devices: readonly JournalDevice[];
  /** In the order of writing. */
  readonly records: Records;
}

export function digestOf(content: Uint8Array): Uint8Array {
  return createHash("sha256").update(content).digest();
}

/** Makes a new file, and returns once it would survive a power cut. If that fails, none is left. */
export function writeJournal(
  path: string,
  journal: UndoJournal<Iterable<JournalRecord>>,
  recordCount: number,
): void {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "wx", PRIVATE_MODE);
    const hash = createHash("sha256");
    for (const piece of piecesOf(journal, recordCount)) {
      hash.update(piece);
      writeFileSync(descriptor, piece);
    }
    writeFileSync(descriptor, hash.digest());
    fsyncSync(descriptor);
    syncFolder(dirname(path));
  } catch (error) {
    if (descriptor !== undefined) rmSync(path, { force: true });
    if (!errorCode(error)) throw error;
    throw new Refusal(
      `the undo journal ${displayName(path)} cannot be written (${errorCode(error)})`,
      "Name a new file on a disk with room, with --undo-file.",
    );
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function* piecesOf(
  { fsid, devices, records }: UndoJournal<Iterable<JournalRecord>>,
  recordCount: number,
): Generator<Uint8Array> {
  const deviceCount = devices.length;
  yield journalHeader.encode({ magic: MAGIC, version: VERSION, fsid, deviceCount, recordCount });
  for (const device of devices) yield deviceEntry.encode(device);
  for (const { before, after, ...place } of records) {
    const content = !before ? Content.UNREADABLE : isZeros(before) ? Content.ZEROS : Content.BYTES;
    const stored = content === Content.BYTES ? [before!] : [];
    yield Buffer.concat([recordHeader.encode({ ...place, content }), ...stored, after]);
  }
}

/** A new file's name is only as durable as its folder. */
function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const descriptor = openSync(folder, "r");
  try {
    fsyncSync(descriptor);
  } catch (error) {
    // Some filesystems cannot sync a folder, and have no need to.
    if (errorCode(error) !== "EINVAL") throw error;
  } finally {
    closeSync(descriptor);
  }
}

export function readJournal(path: string): UndoJournal {
  let descriptor;
  try {
    descriptor = openSync(path, "r");
  } catch (error) {
    throw new StartError(`cannot read the undo journal ${displayName(path)} (${errorCode(error)})`);
  }
  try {
    return new JournalReader(displayName(path), descriptor).read();
  } finally {
    closeSync(descriptor);
  }
}

class JournalReader {
  private readonly hash = createHash("sha256");
  private readonly zeros = new Uint8Array(MAX_BLOCK_SIZE);
  private left: number;

  constructor(
    private readonly name: string,
    private readonly descriptor: number,
  ) {
    const status = fstatSync(descriptor);
    this.left = status.isFile() ? status.size : 0;
  }

  read(): UndoJournal {
    const header = this.left < journalHeader.byteLength ? undefined : this.next(journalHeader);
    if (!header || !sameBytes(header.magic, MAGIC)) {
      throw new StartError(
        `${this.name} is not an undo journal; name the journal first, then the devices`,
      );
    }
    if (header.version !== VERSION) {
      throw new Refusal(
        `${this.name} is a journal of version ${header.version}, and this program reads version ${VERSION}`,
        "Undo with the version of btrfs-doctor that made the repair.",
      );
    }
    const devices = [];
    while (devices.length < header.deviceCount) {
      const { devid, size, uuid } = this.next(deviceEntry);
      devices.push({ devid: Number(devid), size: Number(size), uuid });
    }
    const records = [];
    while (records.length < header.recordCount) records.push(this.nextRecord());
    const digest = this.hash.copy().digest();
    if (!sameBytes(this.take(DIGEST_SIZE), digest) || this.left > 0) throw this.damaged();
    const sizes = new Map(devices.map(({ devid, size }) => [devid, size]));
    const isPlaced = ({ devid, offset, length }: JournalRecord): boolean =>
      offset + length <= (sizes.get(devid) ?? -1);
    if (!records.every(isPlaced)) throw this.damaged();
    return { fsid: header.fsid, devices, records };
  }

  private nextRecord(): JournalRecord {
    const { devid, offset, length, role, content } = this.next(recordHeader);
    if (length > MAX_BLOCK_SIZE) throw this.damaged();
    const blank = content === Content.ZEROS ? this.zeros.subarray(0, length) : undefined;
    const before = content === Content.BYTES ? this.take(length) : blank;
    const after = this.take(DIGEST_SIZE);
    return { devid: Number(devid), offset: Number(offset), length, role, before, after };
  }

  private next<Structure extends Field>(structure: Structure): ValueOf<Structure> {
    return structure.read(viewOf(this.take(structure.byteLength)), 0) as ValueOf<Structure>;
  }

  private take(length: number): Uint8Array {
    const piece = new Uint8Array(length);
    if (length > this.left || readSync(this.descriptor, piece) !== length) throw this.damaged();
    this.left -= length;
    this.hash.update(piece);
    return piece;
  }

  private damaged(): Refusal {
    return new Refusal(
      `the undo journal ${this.name} is damaged or incomplete`,
      "Use another copy of it. A repair that could not finish its journal has written nothing.",
    );
  }
}
