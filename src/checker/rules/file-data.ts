/** File extents and data checksums. */
import { roundUp } from "../../base/numbers.ts";
import { CHECKSUM_TYPES } from "../../ondisk/checksum.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../../ondisk/compression/methods.ts";
import { ExtentType, fileExtent, INLINE_DATA_START } from "../../ondisk/file-items.ts";
import { KeyType, MAX_U64, ObjectId, TreeId } from "../../ondisk/key.ts";
import type { U64 } from "../../ondisk/layout.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { SYNOLOGY } from "../vendor-marks.ts";
import { checkFollowsInode } from "./inodes.ts";
import type { ItemCheck } from "./item-check.ts";

const { ramBytes, diskBytenr, diskNumBytes, numBytes } = fileExtent;

export function checkFileExtent(item: ItemView, check: ItemCheck): void {
  const { view, at } = item;
  checkFollowsInode(item, check);
  const type = fileExtent.type.get(view, at);
  const compression = fileExtent.compression.get(view, at);
  checkEncoding(item, type, compression, check);
  if (type === ExtentType.INLINE) checkInline(item, compression, check);
  else checkRegular(item, compression, check);
}

/** Compression is the only encoding there is, and preallocated space has no bytes to encode. */
function checkEncoding(item: ItemView, type: number, compression: number, check: ItemCheck): void {
  if (compression > Compression.ZSTD) {
    check.wrong("file-extent-encoding", "the compression", compression, `0 to ${Compression.ZSTD}`);
  } else if (type === ExtentType.PREALLOC && compression !== Compression.NONE) {
    check.wrong("item-value", "the compression of preallocated space", compression, 0);
  }
  const encryption = fileExtent.encryption.get(item.view, item.at);
  if (encryption !== 0) check.wrong("file-extent-encoding", "the encryption", encryption, 0);
  const other = fileExtent.otherEncoding.get(item.view, item.at);
  if (other === SYNOLOGY.deduplicated) check.vendorMark("deduplication mark");
  else if (other !== 0) check.wrong("item-value", "other_encoding", other, 0);
}

/** Inline data is the start of a file, and no more than a sector of it. */
function checkInline(item: ItemView, compression: number, check: ItemCheck): void {
  const { sectorSize } = check.superblock;
  const stored = item.size - INLINE_DATA_START;
  const length = ramBytes.get(item.view, item.at);
  check.offsetIs(0);
  if (compression === Compression.NONE && length !== stored) {
    check.wrongField("inline-extent-size", "ram_bytes", ramBytes, stored);
  } else if (length === 0 || length > sectorSize) {
    check.wrongField("file-extent-range", "ram_bytes", ramBytes, `1 to ${sectorSize}`);
  }
  const covered = roundUp(Math.min(length, sectorSize), sectorSize);
  check.claimsRange(KeyType.EXTENT_DATA, item.objectid, item.offset, covered);
}

function checkRegular(item: ItemView, compression: number, check: ItemCheck): void {
  const { view, at } = item;
  check.offsetAligned();
  check.aligned("ram_bytes", ramBytes);
  check.aligned("disk_bytenr", diskBytenr);
  check.aligned("disk_num_bytes", diskNumBytes);
  check.aligned("the offset into the extent", fileExtent.offset);
  check.aligned("num_bytes", numBytes);

  const length = numBytes.get(view, at);
  if (length === 0) check.wrong("file-extent-range", "num_bytes", 0, "at least a sector");
  if (item.offset + length > Number.MAX_SAFE_INTEGER) checkNoOverflow(item, check);
  check.claimsRange(KeyType.EXTENT_DATA, item.objectid, item.offset, length);

  const isHole = diskBytenr.get(view, at) === 0;
  if (!isHole) checkStoredSize(item, compression, check);
  // A logged hole is copied from memory, where its other lengths mean nothing.
  if (isHole && item.leaf.owner === TreeId.LOG) return;
  if (fileExtent.offset.get(view, at) + length > ramBytes.get(view, at)) {
    const end = fileExtent.offset.read(view, at) + numBytes.read(view, at);
    const expected = `at most ram_bytes, ${ramBytes.read(view, at)}`;
    check.wrong("file-extent-range", "offset + num_bytes", end, expected);
  }
}

function checkNoOverflow(item: ItemView, check: ItemCheck): void {
  const room = MAX_U64 - item.key().offset;
  if (numBytes.read(item.view, item.at) <= room) return;
  check.wrongField("item-overflow", "num_bytes", numBytes, `at most ${room}`);
}

function checkStoredSize(item: ItemView, compression: number, check: ItemCheck): void {
  const { view, at } = item;
  if (compression !== Compression.NONE) {
    checkCompressedSize(item, "ram_bytes", ramBytes, check);
    checkCompressedSize(item, "disk_num_bytes", diskNumBytes, check);
  } else if (ramBytes.get(view, at) > diskNumBytes.get(view, at)) {
    // Kernels have left a smaller ram_bytes after a write that was cut short, which does no harm.
    const end = fileExtent.offset.get(view, at) + numBytes.get(view, at);
    const id = end > diskNumBytes.get(view, at) ? "file-extent-range" : "item-value";
    check.wrongField(id, "ram_bytes", ramBytes, diskNumBytes.read(view, at));
  }
}

function checkCompressedSize(item: ItemView, name: string, field: U64, check: ItemCheck): void {
  const size = field.get(item.view, item.at);
  if (size > 0 && size <= MAX_COMPRESSED_EXTENT_SIZE) return;
  check.wrongField("file-extent-range", name, field, `1 to ${MAX_COMPRESSED_EXTENT_SIZE}`);
}

/** A checksum item covers one sector per checksum, from the address in its key. */
export function checkChecksums(item: ItemView, check: ItemCheck): void {
  const { fields, sectorSize } = check.superblock;
  check.objectidIs(ObjectId.EXTENT_CSUM);
  check.offsetAligned();
  const sectors = item.size / CHECKSUM_TYPES[fields.csumType]!.size;
  check.claimsRange(KeyType.EXTENT_CSUM, item.objectid, item.offset, sectors * sectorSize);
}
