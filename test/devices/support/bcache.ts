import { expect } from "vitest";
import { writeAt } from "../../../images/content.ts";
import { viewOf } from "../../../src/base/bytes.ts";
import { checksumOf } from "../../../src/devices/bcache/crc64.ts";
import { journalEntry, readJournal } from "../../../src/devices/bcache/journal.ts";
import { seedOf } from "../../../src/devices/bcache/keys.ts";
import {
  bcacheSuperblock,
  readBcacheMember,
  SUPERBLOCK_OFFSET,
} from "../../../src/devices/bcache/superblock.ts";
import { FileDevice } from "../../../src/devices/host/file-device.ts";
import { bytesIn } from "./disks.ts";

/** Sets fields of the superblock, under a valid checksum. */
export function editBcache(path, values) {
  const bytes = bytesIn(path, SUPERBLOCK_OFFSET, bcacheSuperblock.byteLength);
  bcacheSuperblock.write(viewOf(bytes), 0, values);
  const count = bcacheSuperblock.journalBucketCount.get(viewOf(bytes), 0);
  const end = bcacheSuperblock.journalBuckets.start + 8 * count;
  bytes.writeBigUInt64LE(checksumOf(bytes.subarray(0, end)));
  writeAt(path, SUPERBLOCK_OFFSET, bytes);
}

export function inCache(path, use) {
  const device = FileDevice.open(path);
  const cache = readBcacheMember(device, () => {});
  const result = use(cache, readJournal(cache, expect.unreachable));
  device.close();
  return result;
}

/** The newest entry of the journal, and the first keys of the root, with ways to seal them again. */
export function sealedStructures(path) {
  const structure = (offset, headerSize, seed) => ({
    offset,
    reseal() {
      const bytes = bytesIn(path, offset, 8192);
      const sealed = bytes.subarray(0, headerSize + 8 * bytes.readUInt32LE(28));
      bytes.writeBigUInt64LE(checksumOf(sealed, seed));
      writeAt(path, offset, bytes.subarray(0, 8));
    },
  });
  return inCache(path, ({ journalBuckets, bucketSize, blockSize }, { root }) => {
    const start = journalBuckets[0] * bucketSize;
    const view = viewOf(bytesIn(path, start, journalBuckets.length * bucketSize));
    const magic = journalEntry.magic.read(view, 0);
    const newest = Array.from(
      { length: view.byteLength / blockSize },
      (_, block) => block * blockSize,
    )
      .filter((at) => journalEntry.magic.read(view, at) === magic)
      .sort((a, b) => journalEntry.sequence.get(view, b) - journalEntry.sequence.get(view, a))[0];
    return {
      journal: structure(start + newest, journalEntry.byteLength),
      node: structure(root.pointer.offset, 32, seedOf(root.pointer)),
    };
  });
}
