import { sameBytes, viewOf } from "../../base/bytes.ts";
import { CHECKSUM_TYPES } from "../../ondisk/checksum.ts";
import { diskKey } from "../../ondisk/key.ts";
import { layout, u16, u64, u8, uuid } from "../../ondisk/layout.ts";
import { isBlockSize } from "../../ondisk/superblock.ts";
import { MAX_LEVELS } from "../../ondisk/tree-block.ts";

/** All that is kept of a block that a scan found. It is also the record of a saved index. */
export const blockRecord = layout({
  /** Where it was found: a device's place in the scan's list, and an offset on that device. */
  device: u16,
  offset: u64,
  fsid: uuid,
  address: u64,
  generation: u64,
  owner: u64,
  level: u8,
  flags: u8,
  /** The node size is 2 to this power. */
  sizeBits: u8,
  checksumType: u8,
  firstKey: diskKey,
  lastKey: diskKey,
});

export const RecordFlag = { EMPTY: 1 << 0, RELOCATED: 1 << 1, STAMPED: 1 << 2 } as const;
export const RECORD_SIZE = blockRecord.byteLength;

const PAGE_BITS = 12;
const PAGE_RECORDS = 1 << PAGE_BITS;

/** Whether a scan of so many devices could have made the record. */
export function isPossibleRecord(record: Uint8Array, deviceCount: number): boolean {
  const { device, offset, address, level, sizeBits, checksumType } = blockRecord;
  const view = viewOf(record);
  return (
    device.get(view, 0) < deviceCount &&
    Number.isSafeInteger(offset.get(view, 0) + address.get(view, 0)) &&
    level.get(view, 0) < MAX_LEVELS &&
    isBlockSize(2 ** sizeBits.get(view, 0)) &&
    checksumType.get(view, 0) < CHECKSUM_TYPES.length
  );
}

/** Records by number, in pages, so that growing copies nothing and no object is made per block. */
export class BlockIndex {
  count = 0;
  private readonly pages: DataView[] = [];

  add(record: Uint8Array): void {
    if (this.count % PAGE_RECORDS === 0) {
      this.pages.push(viewOf(new Uint8Array(PAGE_RECORDS * RECORD_SIZE)));
    }
    this.bytesOf(this.count++).set(record);
  }

  /** A record lies in `viewOf` at `at`. */
  viewOf(record: number): DataView {
    return this.pages[record >>> PAGE_BITS]!;
  }

  at(record: number): number {
    return (record % PAGE_RECORDS) * RECORD_SIZE;
  }

  bytesOf(record: number): Uint8Array {
    return new Uint8Array(this.viewOf(record).buffer, this.at(record), RECORD_SIZE);
  }

  get(record: number, field: { get(view: DataView, at: number): number }): number {
    return field.get(this.viewOf(record), this.at(record));
  }

  ownerOf(record: number): number {
    return blockRecord.owner.signed(this.viewOf(record), this.at(record));
  }

  fsidOf(record: number): Uint8Array {
    return blockRecord.fsid.read(this.viewOf(record), this.at(record));
  }

  /**
   * Without the blocks of a repair that was cut short. With no superblock to name the last commit,
   * a repair is known to have ended only if the kernel wrote later blocks.
   */
  committed(lastCommit?: number): BlockIndex {
    const all = Uint32Array.from({ length: this.count }, (_, record) => record);
    const isStamped = (record: number): boolean =>
      (this.get(record, blockRecord.flags) & RecordFlag.STAMPED) !== 0;
    const generationOf = (record: number): number => this.get(record, blockRecord.generation);
    const first = all.find(isStamped);
    if (first === undefined) return this;
    lastCommit ??= this.ofFilesystems([this.fsidOf(first)]).reduce(
      (last, record) => (isStamped(record) ? last : Math.max(last, generationOf(record) - 1)),
      0,
    );
    const kept = new BlockIndex();
    for (const record of all) {
      if (!isStamped(record) || generationOf(record) <= lastCommit) kept.add(this.bytesOf(record));
    }
    return kept;
  }

  /** The numbers of the records that carry one of the UUIDs. */
  ofFilesystems(fsids: readonly Uint8Array[]): Uint32Array {
    const all = Uint32Array.from({ length: this.count }, (_, record) => record);
    return all.filter((record) => fsids.some((fsid) => sameBytes(fsid, this.fsidOf(record))));
  }
}
