/** The rules for the fields of a superblock whose magic, checksum and block sizes are right. */
import { formatUuid, sameBytes } from "../base/bytes.ts";
import { isPowerOfTwo } from "../base/numbers.ts";
import { buildLeaf } from "../ondisk/block-builder.ts";
import { BlockGroupFlag, chunkItem } from "../ondisk/device-items.ts";
import { TreeId } from "../ondisk/key.ts";
import {
  CompatRo,
  Incompat,
  MIN_BLOCK_SIZE,
  superblockLayout,
  SuperFlag,
  type Superblock,
} from "../ondisk/superblock.ts";
import { MAX_LEVELS, TreeBlock } from "../ondisk/tree-block.ts";
import { summaryOf, type Report } from "./catalogue.ts";
import type { Value } from "./problem-kind.ts";
import { bitsOf } from "./rules/flag-set.ts";
import { checkBlock } from "./tree-checker.ts";
import { SYNOLOGY } from "./vendor-marks.ts";

type FlagNames = Readonly<Record<string, bigint>>;

/** The root, extent, chunk, device, checksum and top-level trees take a block each. */
const FEWEST_BLOCKS = 6;
/** Only kernels built with experimental features mount these. */
const EXPERIMENTAL = Incompat.EXTENT_TREE_V2 | Incompat.RAID_STRIPE_TREE | Incompat.REMAP_TREE;
const CONVERSIONS =
  SuperFlag.CHANGING_FSID |
  SuperFlag.CHANGING_FSID_V2 |
  SuperFlag.CHANGING_BG_TREE |
  SuperFlag.CHANGING_DATA_CSUM |
  SuperFlag.CHANGING_META_CSUM;

export function checkSuperblock(superblock: Superblock, report: Report): void {
  checkFields(superblock, report);
  checkFeatures(superblock, report);
  checkSystemChunks(superblock, report);
}

/** What the filesystem uses that we cannot keep right while writing, each by name. */
export function unsupportedFeatures(superblock: Superblock): string[] {
  const { incompatFlags, flags, compatFlags } = superblock.fields;
  return [
    ...namesOf(incompatFlags & (EXPERIMENTAL | Incompat.ZONED), Incompat),
    ...namesOf(flags & CONVERSIONS, SuperFlag),
    ...unknownFeatures(superblock),
    ...unknownCompatibleFeatures(superblock),
    ...(compatFlags & SYNOLOGY.compatFlags ? [`${SYNOLOGY.name}'s extensions`] : []),
  ];
}

function checkFields(superblock: Superblock, report: Report): void {
  const { fields, sectorSize, nodeSize, metadataUuid } = superblock;
  const wrong = (field: string, found: Value, expected: Value): void =>
    report("superblock-field", { field, found, expected });

  for (const [name, address, level] of [
    ["root", fields.root, fields.rootLevel],
    ["chunk_root", fields.chunkRoot, fields.chunkRootLevel],
    ["log_root", fields.logRoot, fields.logRootLevel],
  ] as const) {
    if (address % BigInt(sectorSize)) wrong(name, address, `a multiple of ${sectorSize}`);
    if (level >= MAX_LEVELS) wrong(`${name}_level`, level, `below ${MAX_LEVELS}`);
  }
  if (fields.leafSize !== nodeSize) wrong("leafsize", fields.leafSize, nodeSize);
  if (!isPowerOfTwo(fields.stripeSize)) wrong("stripesize", fields.stripeSize, "a power of two");
  if (fields.deviceCount === 0n) wrong("num_devices", 0, "at least 1");
  if (fields.bytesUsed < FEWEST_BLOCKS * nodeSize) {
    wrong("bytes_used", fields.bytesUsed, `at least ${FEWEST_BLOCKS * nodeSize}`);
  }
  if (!sameBytes(fields.devItem.fsid, metadataUuid)) {
    wrong("dev_item.fsid", formatUuid(fields.devItem.fsid), formatUuid(metadataUuid));
  }
  if (superblock.hasIncompat(Incompat.MIXED_GROUPS) && nodeSize !== sectorSize) {
    wrong("nodesize, with mixed block groups,", nodeSize, sectorSize);
  }
}

function checkFeatures(superblock: Superblock, report: Report): void {
  const { incompatFlags, flags, compatFlags } = superblock.fields;
  for (const feature of unknownFeatures(superblock)) report("feature-unknown", { feature });
  for (const feature of unknownCompatibleFeatures(superblock)) {
    report("feature-unknown-compatible", { feature });
  }
  for (const feature of namesOf(incompatFlags & EXPERIMENTAL, Incompat)) {
    report("feature-experimental", { feature });
  }
  for (const feature of namesOf(flags & CONVERSIONS, SuperFlag)) {
    report("conversion-unfinished", { feature });
  }
  const count = bitsOf(compatFlags & SYNOLOGY.compatFlags).length;
  if (count > 0) report("vendor-mark", { vendor: SYNOLOGY.name, mark: "compat flag", count });

  if (!superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) return;
  const lacking = [
    ...namesOf(Incompat.NO_HOLES & ~incompatFlags, Incompat),
    ...namesOf(CompatRo.FREE_SPACE_TREE_VALID & ~superblock.fields.compatRoFlags, CompatRo),
  ];
  for (const feature of lacking) {
    const expected = "set, as BLOCK_GROUP_TREE needs it";
    report("superblock-field", { field: `the feature ${feature}`, found: "clear", expected });
  }
}

/** The array holds whole chunk items, at least one, and only those of system chunks. */
function checkSystemChunks(superblock: Superblock, report: Report): void {
  const { entries, complete } = superblock.systemChunks();
  const { sysChunkArraySize } = superblock.fields;
  if (!complete || entries.length === 0) {
    const last = entries.at(-1);
    const whole = last && last.at + last.size - superblockLayout.sysChunkArray.start;
    const fault = `it claims ${sysChunkArraySize} bytes, and has ${whole ?? 0} of whole chunk items`;
    report("system-chunk-array", { fault });
  }
  for (const { key, at, size } of entries) {
    const wrong = (fault: string): void =>
      report("system-chunk-array", { fault: `in the chunk at ${key.offset}, ${fault}` });
    const type = chunkItem.type.low(superblock.view, at);
    if (!(type & BlockGroupFlag.SYSTEM)) wrong(`the type is ${type}, expected a system chunk's`);
    // An entry is an item of the chunk tree, so it is judged as one.
    const data = superblock.bytes.subarray(at, at + size);
    const leaf = buildLeaf(MIN_BLOCK_SIZE, { owner: TreeId.CHUNK }, [{ key, data }]);
    checkBlock(new TreeBlock(leaf), superblock).problems.map(summaryOf).forEach(wrong);
  }
}

function unknownFeatures({ fields }: Superblock): string[] {
  return [
    ...unknownBits("incompat", fields.incompatFlags, Incompat),
    ...unknownBits("superblock flag", fields.flags, SuperFlag),
  ];
}

/** Those that a kernel may ignore, at least while it only reads. */
function unknownCompatibleFeatures({ fields }: Superblock): string[] {
  return [
    ...unknownBits("compat_ro", fields.compatRoFlags, CompatRo),
    ...unknownBits("compat", fields.compatFlags & ~SYNOLOGY.compatFlags, {}),
  ];
}

function unknownBits(field: string, flags: bigint, known: FlagNames): string[] {
  const unknown = Object.values(known).reduce((rest, flag) => rest & ~flag, flags);
  return bitsOf(unknown).map((bit) => `${field} bit ${bit}`);
}

function namesOf(flags: bigint, names: FlagNames): string[] {
  return Object.keys(names).filter((name) => flags & names[name]!);
}
