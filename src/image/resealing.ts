/**
 * btrfs-image -r rewrites the superblock, and the chunk leaves of several devices, and seals them
 * with crc32c whichever checksum the filesystem uses. No tool would open the result. So such a dump
 * ends with what the restore should make of those blocks, to be written over them.
 */
import { RESEALING_MARK } from "../devices/metadump.ts";
import { buildLeaf, itemsOf } from "../ondisk/block-builder.ts";
import type { Checksum } from "../ondisk/checksum.ts";
import { diskKey } from "../ondisk/key.ts";
import type { InputOf } from "../ondisk/layout.ts";
import { SuperFlag, type superblockLayout } from "../ondisk/superblock.ts";
import { blockHeader } from "../ondisk/tree-block.ts";
import { superblockWith } from "../salvage/superblocks.ts";
import type { Bootstrap } from "./bootstrap.ts";
import type { MetadumpWriter } from "./metadump-writer.ts";

export function needsResealing({ oneDevice }: Bootstrap, checksum: Checksum): boolean {
  return checksum.name !== "crc32c" || !!oneDevice?.hasDupElsewhere;
}

/** Each block starts a byte early or comes in two parts, or else it would be sealed again. */
export async function addResealed(
  dump: MetadumpWriter,
  { superblock, chunkTree, oneDevice }: Bootstrap,
  checksum: Checksum,
): Promise<void> {
  const changes: InputOf<typeof superblockLayout> = {
    flags: superblock.fields.flags | SuperFlag.METADUMP_V2,
    deviceCount: 1,
  };
  if (oneDevice) {
    const entries = superblock.systemChunks().entries.flatMap(({ key, at, size }) => {
      const { data } = oneDevice.moved({ key, data: superblock.bytes.subarray(at, at + size) });
      return [diskKey.encode(key), data];
    });
    changes.sysChunkArray = Buffer.concat(entries);
    changes.sysChunkArraySize = changes.sysChunkArray.length;
  }
  const { bytes } = await superblockWith(superblock.bytes, changes);
  await dump.add(RESEALING_MARK, Buffer.concat([new Uint8Array(1), bytes]));
  if (!oneDevice) return;
  for (const leaf of chunkTree.filter(({ isLeaf }) => isLeaf)) {
    const items = itemsOf(leaf).map((item) => oneDevice.moved(item));
    const moved = buildLeaf(superblock.nodeSize, blockHeader.read(leaf.view, 0), items);
    checksum.seal(moved);
    for (const [start, end] of [
      [0, 1],
      [1, moved.length],
    ] as const) {
      dump.endItem();
      await dump.add(leaf.address + start, moved.subarray(start, end), { isSearched: false });
    }
  }
}
