/** What the recipes write. Each block states its pattern and its number, and packs very well. */
import { viewOf } from "../../src/base/bytes.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { loadChecksum } from "../../src/ondisk/checksum.ts";
import { MAGIC, SUPERBLOCK_OFFSETS, superblockLayout } from "../../src/ondisk/superblock.ts";

const SIZE = 8 * MIB;
const BLOCK_SIZE = 4 * KIB;
const SECTOR_SIZE = 512;
const checksum = (await loadChecksum(0))!;

/** A btrfs superblock makes a volume one that is found. Sectors that are not taken are zeros. */
function pattern(name: string, generation: number, takes: (sector: number) => boolean): Buffer {
  const bytes = Buffer.alloc(SIZE);
  for (let at = 0; at < SIZE; at += SECTOR_SIZE) {
    const mark = `${name} ${Math.floor(at / BLOCK_SIZE)}`.padEnd(16);
    if (takes(at / SECTOR_SIZE)) bytes.fill(mark, at, at + SECTOR_SIZE);
  }
  const bytenr = SUPERBLOCK_OFFSETS[0]!;
  const superblock = bytes.subarray(bytenr, bytenr + BLOCK_SIZE).fill(0);
  superblockLayout.write(viewOf(superblock), 0, {
    fsid: Buffer.alloc(16, 1),
    bytenr,
    magic: MAGIC,
    generation,
    totalBytes: MIB,
    deviceCount: 1,
    sectorSize: 4 * KIB,
    nodeSize: 16 * KIB,
    devItem: { devid: 1, totalBytes: MIB },
  });
  checksum.seal(superblock);
  return bytes;
}

export const PATTERNS = {
  old: pattern("old", 1, () => true),
  /** 40 KiB of every 200. */
  new: pattern("new", 2, (sector) => sector % 400 < 80),
  /** 24 KiB of every 108, so that some overlap with the new. */
  newer: pattern("newer", 3, (sector) => sector % 216 >= 168),
  /** One sector in three. */
  crumbs: pattern("crumb", 4, (sector) => sector % 3 === 0),
};
