/** The rules for the fields of a superblock whose magic, checksum and block sizes are right. */
import { formatUuid, sameBytes } from "../base/bytes.ts";
import { isPowerOfTwo } from "../base/numbers.ts";
import { buildLeaf } from "../ondisk/block-builder.ts";
import { BlockGroupFlag, chunkItem } from "../ondisk/device-items.ts";
import { TreeId } from "../ondisk/key.ts";
import {
  Incompat,
  MIN_BLOCK_SIZE,
  superblockLayout,
  SuperFlag,
  type Superblock,
} from "../ondisk/superblock.ts";
import { MAX_LEVELS, TreeBlock } from "../ondisk/tree-block.ts";
import { summaryOf, type Report } from "./catalogue.ts";
import { checkFeatures } from "./features.ts";
import type { Value } from "./problem-kind.ts";
import { checkBlock } from "./tree-checker.ts";

/** The root, extent, chunk, device, checksum and top-level trees take a block each. */
const FEWEST_BLOCKS = 6;

export function checkSuperblock(superblock: Superblock, report: Report): void {
  checkFields(superblock, report);
  checkFeatures(superblock, report);
  if (superblock.hasFlag(SuperFlag.ERROR)) report("superblock-error-flag", undefined);
  if (superblock.hasFlag(SuperFlag.SEEDING) && superblock.fields.logRoot !== 0n) {
    report("log-on-seed", undefined);
  }
  checkSystemChunks(superblock, report);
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
  if (superblock.hasWrongUuidFeature) {
    const [found, expected] = superblock.hasIncompat(Incompat.METADATA_UUID)
      ? ["set", "clear"]
      : ["clear", "set"];
    wrong("the feature METADATA_UUID", found, `${expected}, by the UUID in dev_item`);
  }
  if (superblock.hasIncompat(Incompat.MIXED_GROUPS) && nodeSize !== sectorSize) {
    wrong("nodesize, with mixed block groups,", nodeSize, sectorSize);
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
