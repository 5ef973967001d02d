/** The file of --scan-index: a header, then batches that are only ever appended. See docs/internals/formats.md. */
import {
  closeSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  statSync,
  writeSync,
} from "node:fs";
import { sameBytes, viewOf } from "../../base/bytes.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { crc32c } from "../../ondisk/crc32c.ts";
import { bytes, layout, u32, u64 } from "../../ondisk/layout.ts";
import { isPossibleRecord, RECORD_SIZE } from "./block-index.ts";
import { freshState, type ScanState } from "./scan.ts";

const MAGIC = Buffer.from("BTRDSCAN");
const VERSION = 1;

const fileHeader = layout({ magic: bytes(8), version: u32, devices: bytes(32) });
/** `count` records follow. The checksum covers them and the rest of this header. */
const batchHeader = layout({ checksum: u32, scan: u32, position: u64, count: u32 });

export class IndexFile {
  /** By the number that names a scan. */
  private readonly saved = new Map<number, ScanState>();
  /** Where the last whole batch ends; 0 while there is no file. */
  private length = 0;

  /** `devices` is a digest of the devices as they are now. */
  constructor(
    private readonly path: string,
    private readonly devices: Uint8Array,
    private readonly deviceCount: number,
  ) {
    if (isRawDisk(path)) throw this.refusal("is no ordinary file");
    const status = statSync(path, { throwIfNoEntry: false });
    if (status && !status.isFile()) throw this.refusal("is no ordinary file");
    if (status && status.size > 0) this.using("r", (descriptor) => this.load(descriptor));
  }

  /** As far as a scan got in earlier runs. */
  resume(scan: number): ScanState {
    let state = this.saved.get(scan);
    if (!state) this.saved.set(scan, (state = freshState()));
    return state;
  }

  /** Saves a scan's position, with its records from `first` on. */
  append(scan: number, { index, position }: ScanState, first: number): void {
    const count = index.count - first;
    const batch = new Uint8Array(batchHeader.byteLength + count * RECORD_SIZE);
    for (let each = 0; each < count; each++) {
      batch.set(index.bytesOf(first + each), batchHeader.byteLength + each * RECORD_SIZE);
    }
    batchHeader.write(viewOf(batch), 0, { scan, position, count });
    batchHeader.checksum.write(viewOf(batch), 0, checksumOf(batch));
    const header = fileHeader.encode({ magic: MAGIC, version: VERSION, devices: this.devices });
    const addition = this.length === 0 ? Buffer.concat([header, batch]) : batch;
    this.using("a", (descriptor) => {
      // An interrupted run may have left half a batch.
      ftruncateSync(descriptor, this.length);
      for (let done = 0; done < addition.length;) done += writeSync(descriptor, addition, done);
    });
    this.length += addition.length;
  }

  private load(descriptor: number): void {
    const { size } = fstatSync(descriptor);
    const take = (length: number): Uint8Array | undefined => {
      if (this.length + length > size) return undefined;
      const taken = new Uint8Array(length);
      return readSync(descriptor, taken, 0, length, this.length) === length ? taken : undefined;
    };
    this.checkHeader(take(fileHeader.byteLength));
    this.length = fileHeader.byteLength;
    for (let head; (head = take(batchHeader.byteLength));) {
      const { checksum, scan, position, count } = batchHeader.read(viewOf(head), 0);
      const batch = take(head.length + count * RECORD_SIZE);
      if (!batch || checksumOf(batch) !== checksum) return;
      const state = this.resume(scan);
      state.position = Number(position);
      for (let at = head.length; at < batch.length; at += RECORD_SIZE) {
        const record = batch.subarray(at, at + RECORD_SIZE);
        if (isPossibleRecord(record, this.deviceCount)) state.index.add(record);
      }
      this.length += batch.length;
    }
  }

  private checkHeader(header: Uint8Array | undefined): void {
    const fields = header && fileHeader.read(viewOf(header), 0);
    if (!fields || !sameBytes(fields.magic, MAGIC)) throw this.refusal("is not a scan index");
    if (fields.version !== VERSION) {
      throw this.refusal(`is a scan index of version ${fields.version}, not ${VERSION}`);
    }
    if (!sameBytes(fields.devices, this.devices)) {
      throw this.refusal("was made from other devices, or they have changed since");
    }
  }

  private using(mode: "r" | "a", work: (descriptor: number) => void): void {
    const descriptor = openSync(this.path, mode);
    try {
      work(descriptor);
    } finally {
      closeSync(descriptor);
    }
  }

  private refusal(reason: string): StartError {
    return new StartError(`${displayName(this.path)} ${reason}; give --scan-index another file`);
  }
}

function checksumOf(batch: Uint8Array): number {
  return crc32c(batch.subarray(batchHeader.scan.start));
}
