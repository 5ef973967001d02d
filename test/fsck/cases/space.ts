/** Damage to extents, chunks, free space and quotas. */
import { viewOf } from "../../../src/base/bytes.ts";
import { MIB } from "../../../src/base/numbers.ts";
import { chunkItem, chunkStripe, devExtent, devItem } from "../../../src/ondisk/device-items.ts";
import {
  blockGroupItem,
  extentItem,
  freeSpaceInfo,
  inlineDataRef,
} from "../../../src/ondisk/extent-items.ts";
import { inodeItem } from "../../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { qgroupInfo, qgroupStatus, QgroupStatusFlag } from "../../../src/ondisk/root-items.ts";
import { superblockLayout } from "../../../src/ondisk/superblock.ts";
import {
  append,
  blockExtent,
  blockGroup,
  dataExtent,
  deviceExtent,
  edit,
  editSuperblock,
  first,
  inTree,
  last,
  regular,
  rekey,
  remove,
} from "../../support/damage.ts";
import { device, NOISE, SECTOR } from "./targets.ts";

const lastChunk = last(TreeId.CHUNK);
const lastOfType = (tree, type) => (image) => image.itemsIn(tree, type).at(-1);

/** Lists free space in the last gap between chunks. */
function listRemovedGroup(image) {
  const { chunks } = image.pristine;
  const start = chunks.all.slice(0, -1).findLast(({ end }) => !chunks.find(end)).end;
  const before = image.itemsIn(TreeId.FREE_SPACE).findLast(({ objectid }) => objectid < start);
  image.replaceItem(before, (old) => [
    old,
    {
      key: key(start, KeyType.FREE_SPACE_INFO, MIB),
      data: freeSpaceInfo.encode({ extentCount: 1 }),
    },
    { key: key(start, KeyType.FREE_SPACE_EXTENT, MIB), data: new Uint8Array() },
  ]);
}

export const spaceCases = [
  ["backref-missing", "an extent item gone", remove(dataExtent)],
  ["backref-leaked", "a file extent gone", remove(regular)],
  [
    "backref-mismatch",
    "another inode",
    edit(
      inTree(TreeId.EXTENT, KeyType.EXTENT_ITEM),
      inlineDataRef,
      { ref: { objectid: 9999 } },
      extentItem.byteLength,
    ),
  ],
  ["extent-ref-count", "too high", edit(blockExtent, extentItem, { refs: 9 })],
  ["extents-overlap", "a long extent", rekey(dataExtent, { offset: 2 * MIB })],
  [
    "extent-placement",
    "past every chunk",
    rekey(lastOfType(TreeId.EXTENT, KeyType.EXTENT_ITEM), { objectid: 2 ** 40 }),
  ],
  [
    "block-crosses-stripe",
    "half a block further",
    (image) =>
      rekey(lastOfType(TreeId.EXTENT, KeyType.METADATA_ITEM), {
        objectid: lastOfType(TreeId.EXTENT, KeyType.METADATA_ITEM)(image).objectid + SECTOR,
      })(image),
    "node64k",
  ],
  [
    "chunk-overlap",
    "a long chunk",
    edit(inTree(TreeId.CHUNK, KeyType.CHUNK_ITEM), chunkItem, { length: 40 * MIB }),
  ],
  [
    "chunk-device",
    "another device's UUID",
    edit(lastChunk, chunkStripe, { deviceUuid: NOISE.subarray(0, 16) }, chunkItem.byteLength),
  ],
  [
    "system-chunk",
    "a copy that differs",
    (image) => {
      const { superblock } = image.pristine;
      const copy = viewOf(new Uint8Array(superblock.bytes));
      chunkItem.write(copy, superblock.systemChunks().entries[0].at, { length: 4 * MIB });
      image.editSuperblock({ sysChunkArray: superblockLayout.sysChunkArray.read(copy, 0) });
    },
  ],
  ["superblock-device-count", "eight", editSuperblock({ deviceCount: 8 })],
  ["superblock-total-bytes", "too small", editSuperblock({ totalBytes: 64 * MIB })],
  ["superblock-bytes-used", "too large", editSuperblock({ bytesUsed: 64 * MIB })],
  ["device-bytes-used", "too small", edit(device, devItem, { bytesUsed: MIB })],
  ["device-extent-missing", "one gone", remove(deviceExtent)],
  [
    "device-extent-orphan",
    "one too many",
    (image) =>
      append(
        TreeId.DEV,
        key(1, KeyType.DEV_EXTENT, 2 ** 36),
        last(TreeId.DEV)(image).data(),
      )(image),
  ],
  ["device-extent-mismatch", "too short", edit(deviceExtent, devExtent, { length: MIB })],
  ["device-extent-past-end", "a shrunk device", edit(device, devItem, { totalBytes: 32 * MIB })],
  [
    "device-extents-overlap",
    "two chunks in one place",
    (image) => {
      const offset = image.itemsIn(TreeId.DEV, KeyType.DEV_EXTENT).at(-2).offset + MIB;
      const { chunkOffset } = devExtent.read(
        last(TreeId.DEV)(image).view,
        last(TreeId.DEV)(image).at,
      );
      const item = image.itemsIn(TreeId.CHUNK).find((each) => each.offset === Number(chunkOffset));
      const stripe = image.pristine.chunks.find(item.offset).stripes.length - 1;
      image.editItem(
        item,
        chunkStripe,
        { offset },
        chunkItem.byteLength + stripe * chunkStripe.byteLength,
      );
      image.rekeyItem(last(TreeId.DEV)(image), { offset });
    },
  ],
  ["block-group-missing", "one gone", remove(blockGroup)],
  [
    "block-group-orphan",
    "one too many",
    (image) =>
      append(
        TreeId.EXTENT,
        key(2 ** 40, KeyType.BLOCK_GROUP_ITEM, 8 * MIB),
        blockGroupItem.encode({ chunkObjectid: 256, flags: 1 }),
      )(image),
  ],
  ["block-group-mismatch", "another profile", edit(blockGroup, blockGroupItem, { flags: 0x11 })],
  ["block-group-used", "one sector", edit(blockGroup, blockGroupItem, { used: SECTOR })],
  [
    "free-space-in-use",
    "an entry starts early",
    (image) => {
      const item = last(TreeId.FREE_SPACE)(image);
      image.rekeyItem(item, { objectid: item.objectid - SECTOR, offset: item.offset + SECTOR });
    },
  ],
  ["free-space-lost", "an entry gone", remove(last(TreeId.FREE_SPACE))],
  [
    "free-space-count",
    "too many",
    edit(lastOfType(TreeId.FREE_SPACE, KeyType.FREE_SPACE_INFO), freeSpaceInfo, {
      extentCount: 999,
    }),
  ],
  [
    "free-space-stray",
    "past every chunk",
    append(TreeId.FREE_SPACE, key(2 ** 40, KeyType.FREE_SPACE_EXTENT, SECTOR)),
  ],
  ["free-space-stray", "a block group that is gone", listRemovedGroup, "sprout"],
  [
    "free-space-info-missing",
    "one gone",
    remove(lastOfType(TreeId.FREE_SPACE, KeyType.FREE_SPACE_INFO)),
  ],
  [
    "space-cache-mode",
    "a directory",
    (image) =>
      image.editItem(lastOfType(TreeId.ROOT, KeyType.INODE_ITEM)(image), inodeItem, {
        mode: 0o40600,
      }),
    "legacy",
  ],
  [
    "quota-usage",
    "too much",
    edit(inTree(TreeId.QUOTA, KeyType.QGROUP_INFO), qgroupInfo, { referenced: 2 ** 40 }),
  ],
  [
    "quota-item-missing",
    "a limit without its group",
    remove(inTree(TreeId.QUOTA, KeyType.QGROUP_INFO)),
  ],
  [
    "quota-rescan-due",
    "marked inconsistent",
    edit(first(TreeId.QUOTA), qgroupStatus, {
      flags: QgroupStatusFlag.ON | QgroupStatusFlag.INCONSISTENT,
    }),
  ],
];
