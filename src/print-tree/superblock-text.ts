import { bufferOf, formatUuid, sameBytes, toHex } from "../base/bytes.ts";
import type { Checksum } from "../ondisk/checksum.ts";
import {
  CompatRo,
  Incompat,
  superblockLayout,
  SuperFlag,
  type Superblock,
} from "../ondisk/superblock.ts";
import { printChunk } from "./device-text.ts";
import { flagNames, unknownFlags, type FlagTable } from "./flag-names.ts";
import { formatKey } from "./key-text.ts";
import type { TextBuffer } from "./text-buffer.ts";

/** btrfs-progs lists the two that change the UUID out of their order, and has no name for ERROR. */
const { WRITTEN, RELOC, CHANGING_FSID, CHANGING_FSID_V2, ...others } = SuperFlag;
const SUPER_FLAGS = { WRITTEN, RELOC, CHANGING_FSID, CHANGING_FSID_V2, ...others, ERROR: 0n };

/** `checksum` is undefined if the superblock names a type that does not exist. */
export function printSuperblock(
  out: TextBuffer,
  superblock: Superblock,
  checksum: Checksum | undefined,
): void {
  const { fields } = superblock;
  const { devItem } = fields;
  const stored = checksum ? fields.csum.subarray(0, checksum.size) : fields.csum;
  const sealed = checksum
    ? verdict(checksum.isSealed(superblock.bytes))
    : "[UNKNOWN CSUM TYPE OR SIZE]";
  const ownsDevice = sameBytes(devItem.fsid, superblock.metadataUuid);
  out.text(`\
csum_type\t\t${fields.csumType} (${checksum?.name ?? "INVALID"})
csum_size\t\t${stored.length}
csum\t\t\t0x${toHex(stored)} ${sealed}
bytenr\t\t\t${fields.bytenr}
flags\t\t\t${flagLines(fields.flags, SUPER_FLAGS)}
magic\t\t\t${dotted(fields.magic)} ${verdict(superblock.hasMagic)}
fsid\t\t\t${formatUuid(fields.fsid)}
metadata_uuid\t\t${formatUuid(fields.metadataUuid)}
label\t\t\t${dotted(superblock.label)}
generation\t\t${fields.generation}
root\t\t\t${fields.root}
sys_array_size\t\t${fields.sysChunkArraySize}
chunk_root_generation\t${fields.chunkRootGeneration}
root_level\t\t${fields.rootLevel}
chunk_root\t\t${fields.chunkRoot}
chunk_root_level\t${fields.chunkRootLevel}
log_root\t\t${fields.logRoot}
log_root_transid (deprecated)\t${fields.logRootTransid}
log_root_level\t\t${fields.logRootLevel}
total_bytes\t\t${fields.totalBytes}
bytes_used\t\t${fields.bytesUsed}
sectorsize\t\t${fields.sectorSize}
nodesize\t\t${fields.nodeSize}
leafsize (deprecated)\t${fields.leafSize}
stripesize\t\t${fields.stripeSize}
root_dir\t\t${fields.rootDirObjectid}
num_devices\t\t${fields.deviceCount}
compat_flags\t\t0x${fields.compatFlags.toString(16)}
compat_ro_flags\t\t${flagLines(fields.compatRoFlags, CompatRo)}
incompat_flags\t\t${flagLines(fields.incompatFlags, Incompat)}
cache_generation\t${fields.cacheGeneration}
uuid_tree_generation\t${fields.uuidTreeGeneration}
dev_item.uuid\t\t${formatUuid(devItem.uuid)}
dev_item.fsid\t\t${formatUuid(devItem.fsid)} ${verdict(ownsDevice)}
dev_item.type\t\t${devItem.type}
dev_item.total_bytes\t${devItem.totalBytes}
dev_item.bytes_used\t${devItem.bytesUsed}
dev_item.io_align\t${devItem.ioAlign}
dev_item.io_width\t${devItem.ioWidth}
dev_item.sector_size\t${devItem.sectorSize}
dev_item.devid\t\t${devItem.devid}
dev_item.dev_group\t${devItem.devGroup}
dev_item.seek_speed\t${devItem.seekSpeed}
dev_item.bandwidth\t${devItem.bandwidth}
dev_item.generation\t${devItem.generation}
`);
}

/** Stops at the first entry that is malformed. */
export function printSystemChunks(out: TextBuffer, superblock: Superblock): void {
  out.line(`sys_chunk_array[${superblockLayout.sysChunkArray.byteLength}]:`);
  superblock.systemChunks().entries.forEach(({ key, at, size }, index) => {
    out.line(`\titem ${index} key ${formatKey(key)}`);
    printChunk(out, { view: superblock.view, at, end: at + size });
  });
}

/** The backup roots as dump-super lists them. */
export function printBackupRoots(out: TextBuffer, superblock: Superblock): void {
  const backups = superblock.backupRoots();
  out.line(`backup_roots[${backups.length}]:`);
  backups.forEach((backup, slot) => {
    if (backup.treeRoot === 0n) return;
    const rootBlock = (tree: "tree" | "chunk" | "extent" | "fs" | "dev" | "csum"): string =>
      `${backup[`${tree}Root`]}\tgen: ${backup[`${tree}RootGeneration`]}` +
      `\tlevel: ${backup[`${tree}RootLevel`]}`;
    out.line(`\
\tbackup ${slot}:
\t\tbackup_tree_root:\t${rootBlock("tree")}
\t\tbackup_chunk_root:\t${rootBlock("chunk")}
\t\tbackup_extent_root:\t${rootBlock("extent")}
\t\tbackup_fs_root:\t\t${rootBlock("fs")}
\t\tbackup_dev_root:\t${rootBlock("dev")}
\t\tcsum_root:\t${rootBlock("csum")}
\t\tbackup_total_bytes:\t${backup.totalBytes}
\t\tbackup_bytes_used:\t${backup.bytesUsed}
\t\tbackup_num_devices:\t${backup.deviceCount}
`);
  });
}

/** The backup roots as dump-tree lists them. */
export function printBackupSlots(out: TextBuffer, superblock: Superblock): void {
  superblock.backupRoots().forEach((backup, slot) => {
    out.line(`\
btrfs root backup slot ${slot}
\ttree root gen ${backup.treeRootGeneration} block ${backup.treeRoot}
\t\textent root gen ${backup.extentRootGeneration} block ${backup.extentRoot}
\t\tchunk root gen ${backup.chunkRootGeneration} block ${backup.chunkRoot}
\t\tdevice root gen ${backup.devRootGeneration} block ${backup.devRoot}
\t\tcsum root gen ${backup.csumRootGeneration} block ${backup.csumRoot}
\t\tfs root gen ${backup.fsRootGeneration} block ${backup.fsRoot}
\t\t${backup.bytesUsed} used ${backup.totalBytes} total ${backup.deviceCount} devices`);
  });
}

export function printTotals(out: TextBuffer, { fields }: Superblock): void {
  out.line(`total bytes ${fields.totalBytes}`);
  out.line(`bytes used ${fields.bytesUsed}`);
  out.line(`uuid ${formatUuid(fields.fsid)}`);
}

function dotted(bytes: Uint8Array): string {
  return bufferOf(bytes)
    .toString("latin1")
    .replace(/[^ -~]/g, ".");
}

function verdict(matches: boolean): string {
  return matches ? "[match]" : "[DON'T MATCH]";
}

function flagLines(flags: bigint, table: FlagTable): string {
  const names = flagNames(flags, table);
  const unknown = unknownFlags(flags, table);
  if (unknown) names.push(`unknown flag: 0x${unknown.toString(16)}`);
  const list = flags ? `\n\t\t\t( ${names.join(" |\n\t\t\t  ")} )` : "";
  return `0x${flags.toString(16)}${list}`;
}
