/** Damage to devices, superblocks and copies of blocks. */
import { copyFileSync, truncateSync } from "node:fs";
import { MIB } from "../../../src/base/numbers.ts";
import { devItem, devStats } from "../../../src/ondisk/device-items.ts";
import { TreeId } from "../../../src/ondisk/key.ts";
import { Incompat, SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../../src/ondisk/superblock.ts";
import {
  all,
  edit,
  editHeader,
  editInode,
  editSuperblock,
  fileLeaf,
  first,
  toggle,
} from "../../support/damage.ts";
import { rewrite } from "../../support/repair.ts";
import { recordReplacement } from "../../support/upkeep.ts";
import { device, NOISE } from "./targets.ts";

const [FIRST_COPY, SECOND_COPY] = SUPERBLOCK_OFFSETS;
const generationOf = (image) => image.pristine.superblock.generation;

export const deviceCases = [
  ["device-missing", "one mirror", (image) => image.paths.pop(), "raid1"],
  [
    "device-stale",
    "a mirror that missed a commit",
    async (image) => {
      copyFileSync(image.paths[1], `${image.paths[1]}.old`);
      await rewrite(image.paths, () => {});
      copyFileSync(`${image.paths[1]}.old`, image.paths[1]);
    },
    "raid1",
  ],
  ["device-truncated", "half an image", (image) => truncateSync(image.paths[0], 70 * MIB)],
  ["device-size", "a terabyte too many", edit(device, devItem, { totalBytes: 2 ** 40 })],
  ["device-unknown", "another UUID", edit(device, devItem, { uuid: NOISE.subarray(0, 16) })],
  [
    "replacement-missing",
    "a suspended replacement",
    recordReplacement({ state: 4, sourceDevid: 1 }),
  ],
  ["replacement-source", "no such device", recordReplacement({ state: 1, sourceDevid: 5 })],
  ...["ZONED", "RAID_STRIPE_TREE", "REMAP_TREE", "EXTENT_TREE_V2"].map((feature) => [
    "feature-stray",
    feature,
    toggle("incompatFlags", Incompat[feature]),
  ]),
  ["superblock-field", "a free space tree without its bit", toggle("compatRoFlags", 1n)],
  [
    "superblock-field",
    "METADATA_UUID with no such UUID",
    all(
      editSuperblock({ metadataUuid: new Uint8Array(16) }),
      toggle("incompatFlags", Incompat.METADATA_UUID),
    ),
  ],
  [
    "superblock-field",
    "a new UUID without METADATA_UUID",
    (image) =>
      image.editSuperblock({
        fsid: NOISE.subarray(0, 16),
        metadataUuid: image.pristine.superblock.metadataUuid,
      }),
  ],
  ["feature-stray", "MIXED_GROUPS", toggle("incompatFlags", Incompat.MIXED_GROUPS), "node64k"],
  [
    "superblock-field",
    "a feature bit on the second device alone",
    (image) => {
      const incompatFlags = image.pristine.superblock.fields.incompatFlags | (1n << 40n);
      image.editSuperblock({ incompatFlags }, { paths: [image.pathOf(2)] });
    },
    "raid1",
  ],
  ["device-errors", "flush errors", edit(first(TreeId.DEV), devStats, { flushErrors: 3 })],
  [
    "superblock-damaged",
    "zeros",
    (image) => image.writePhysical(image.paths[0], FIRST_COPY, new Uint8Array(SUPERBLOCK_SIZE)),
  ],
  ["superblock-copy", "noise", (image) => image.writePhysical(image.paths[0], SECOND_COPY, NOISE)],
  [
    "superblock-outdated",
    "a lost write",
    (image) =>
      image.editSuperblock({ generation: generationOf(image) - 1 }, { offsets: [FIRST_COPY] }),
  ],
  [
    "superblock-lagging",
    "a cut between copies",
    (image) =>
      image.editSuperblock({ generation: generationOf(image) - 1 }, { offsets: [SECOND_COPY] }),
  ],
  ["block-unreadable", "a leaf of zeros", (image) => image.zeroBlock(fileLeaf(image).address)],
  ["parent-transid", "an older leaf", editHeader(fileLeaf, { generation: 2 })],
  ["block-mismatch", "another tree's leaf", editHeader(fileLeaf, { owner: TreeId.CSUM })],
  ["mirror-damaged", "the second copy", (image) => image.zeroBlock(fileLeaf(image).address, 1)],
  ["block-copy", "the first copy", (image) => image.zeroBlock(fileLeaf(image).address, 0)],
  [
    "vendor-format",
    "marks on many inodes",
    all(...["docs", "data", "many", "links"].map((path) => editInode(path, { flags: 1 << 30 }))),
  ],
];
