/** The marks by which other formats are known, and whether anything stands behind them. */
import { KIB } from "../../base/numbers.ts";
import { bytesAt, hasMagic, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";

export interface Signature {
  /** One word, for `--give-up`. */
  readonly name: string;
  /** "an XFS filesystem" */
  readonly format: string;
  readonly offset: number;
  /** Latin-1. */
  readonly magic: string;
  /** The offsets of further marks, by any of which other programs would still know it. */
  readonly alsoAt?: readonly number[];
  /** Whether what the header points at is there too. Without such a test, it is taken to be. */
  readonly isWhole?: (device: Device) => boolean;
}

const EXT_SUPERBLOCK = KIB;
const EXT_ROOT_INODE = 2;
const MODE_TYPE = 0o170000;
const MODE_DIRECTORY = 0o040000;
/** The jump at the start of a boot sector, and the magic at its end. */
const BOOT_MARKS = [0, SECTOR - 2];
const SWAP_PAGE_SIZES = [4 * KIB, 16 * KIB, 64 * KIB];

/** In the order of trying: a FAT's boot sector, for one, outlives the making of some others. */
const SIGNATURES: readonly Signature[] = [
  signature("luks", "a LUKS volume", 0, "LUKS\xba\xbe"),
  signature("luks", "a LUKS volume", 16 * KIB, "SKUL\xba\xbe"),
  signature("bitlocker", "a BitLocker volume", 3, "-FVE-FS-"),
  signature("lvm", "an LVM physical volume", SECTOR, "LABELONE"),
  signature("xfs", "an XFS filesystem", 0, "XFSB", hasXfsGroup),
  signature("ntfs", "an NTFS filesystem", 3, "NTFS    ", hasNtfsFileTable),
  signature("exfat", "an exFAT filesystem", 3, "EXFAT   ", hasExfatTable),
  { ...signature("fat", "a FAT filesystem", 82, "FAT32   ", hasFatTables), alsoAt: BOOT_MARKS },
  { ...signature("fat", "a FAT filesystem", 54, "FAT1", hasFatTables), alsoAt: BOOT_MARKS },
  signature("squashfs", "a SquashFS filesystem", 0, "hsqs"),
  signature("apfs", "an APFS filesystem", 32, "NXSB"),
  signature("f2fs", "an F2FS filesystem", 1024, "\x10\x20\xf5\xf2"),
  signature("erofs", "an EROFS filesystem", 1024, "\xe2\xe1\xf5\xe0"),
  signature("bcachefs", "a bcachefs filesystem", 4120, "\xc6\x85\x73\xf6\x66\xce\x90\xa9"),
  signature("reiserfs", "a ReiserFS filesystem", 65588, "ReIsEr"),
  signature("jfs", "a JFS filesystem", 32768, "JFS1"),
  signature("iso9660", "an ISO 9660 filesystem", 32769, "CD001"),
  signature("zfs", "a ZFS pool", 131072, "\x0c\xb1\xba\x00\x00\x00\x00\x00"),
  // Swap space keeps nothing from one boot to the next, unless a system is hibernated in it.
  ...SWAP_PAGE_SIZES.flatMap((page) => [
    signature("swap", "swap space", page - 10, "SWAPSPACE2", () => false),
    signature("swap", "swap space with a hibernated system", page - 10, "S1SUSPEND"),
  ]),
  signature("hfs", "an HFS+ filesystem", 1024, "H+\x00\x04"),
  signature("ext4", "an ext2, ext3 or ext4 filesystem", 1080, "\x53\xef", hasExtRoot),
];

export function signaturesOn(device: Device): Signature[] {
  // One read serves nearly all of them, which a failing disk is glad of.
  const start = bytesAt(device, 0, 64 * KIB);
  return SIGNATURES.filter(({ offset, magic }) =>
    start && offset < start.length
      ? start.toString("latin1", offset, offset + magic.length) === magic
      : hasMagic(device, offset, magic),
  );
}

function signature(
  name: string,
  format: string,
  offset: number,
  magic: string,
  isWhole?: Signature["isWhole"],
): Signature {
  return { name, format, offset, magic, isWhole };
}

/** The first group's descriptor follows the superblock, and names the table with the root inode. */
function hasExtRoot(device: Device): boolean {
  const header = bytesAt(device, EXT_SUPERBLOCK, SECTOR);
  if (!header) return true;
  const blockSize = KIB * 2 ** header.readUInt32LE(24);
  const inodeSize = header.readUInt16LE(88) || 128;
  const descriptor = bytesAt(device, Math.max(blockSize, EXT_SUPERBLOCK + KIB), 32);
  if (!descriptor) return false;
  const table = descriptor.readUInt32LE(8) * blockSize;
  const root = bytesAt(device, table + (EXT_ROOT_INODE - 1) * inodeSize, 2);
  return !!root && table > 0 && (root.readUInt16LE(0) & MODE_TYPE) === MODE_DIRECTORY;
}

/** The second allocation group opens with a copy of the superblock. */
function hasXfsGroup(device: Device): boolean {
  const header = bytesAt(device, 0, SECTOR);
  if (!header || header.readUInt32BE(88) === 1) return true;
  const groupSize = header.readUInt32BE(4) * header.readUInt32BE(84);
  return groupSize > 0 && hasMagic(device, groupSize, "XFSB");
}

/** The mirror of the master file table lies far from the boot sector. */
function hasNtfsFileTable(device: Device): boolean {
  const boot = bytesAt(device, 0, SECTOR);
  if (!boot) return true;
  const sectors = boot[13]! > 128 ? 2 ** (256 - boot[13]!) : boot[13]!;
  const cluster = boot.readUInt16LE(11) * sectors;
  return hasMagic(device, Number(boot.readBigUInt64LE(56)) * cluster, "FILE");
}

function hasExfatTable(device: Device): boolean {
  const boot = bytesAt(device, 0, SECTOR);
  return !boot || hasMagic(device, boot.readUInt32LE(80) * 2 ** boot[108]!, "\xf8\xff\xff\xff");
}

/** Each allocation table opens with the medium's type. */
function hasFatTables(device: Device): boolean {
  const boot = bytesAt(device, 0, SECTOR);
  if (!boot) return true;
  const tableSectors = boot.readUInt16LE(22) || boot.readUInt32LE(36);
  const last = boot.readUInt16LE(14) + Math.max(boot[16]! - 1, 0) * tableSectors;
  return hasMagic(device, last * boot.readUInt16LE(11), `${String.fromCharCode(boot[21]!)}\xff`);
}
