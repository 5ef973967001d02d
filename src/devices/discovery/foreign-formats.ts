import { displayName, shellWord } from "../../base/wording.ts";
import type { Device } from "../device.ts";
import { hasMagic, LayerError } from "../container/layer.ts";

/** Where each format keeps its magic, and the magic as Latin-1. The first match wins. */
const SIGNATURES: readonly [name: string, offset: number, magic: string][] = [
  ["an XFS filesystem", 0, "XFSB"],
  ["an NTFS filesystem", 3, "NTFS    "],
  ["an exFAT filesystem", 3, "EXFAT   "],
  ["a FAT filesystem", 82, "FAT32   "],
  ["a FAT filesystem", 54, "FAT1"],
  ["a SquashFS filesystem", 0, "hsqs"],
  ["an APFS filesystem", 32, "NXSB"],
  ["an F2FS filesystem", 1024, "\x10\x20\xf5\xf2"],
  ["an EROFS filesystem", 1024, "\xe2\xe1\xf5\xe0"],
  ["a bcachefs filesystem", 4120, "\xc6\x85\x73\xf6\x66\xce\x90\xa9"],
  ["a ReiserFS filesystem", 65588, "ReIsEr"],
  ["a JFS filesystem", 32768, "JFS1"],
  ["an ISO 9660 filesystem", 32769, "CD001"],
  ["a ZFS pool", 131072, "\x0c\xb1\xba\x00\x00\x00\x00\x00"],
  ["swap space", 4086, "SWAPSPACE2"],
  ["an HFS+ filesystem", 1024, "H+\x00\x04"],
  ["an ext2, ext3 or ext4 filesystem", 1080, "\x53\xef"],
];

/** What a device holds, if its magic tells: "an XFS filesystem". */
export function foreignFormat(device: Device): string | undefined {
  return SIGNATURES.find(([, offset, magic]) => hasMagic(device, offset, magic))?.[0];
}

const CIPHERS: readonly [name: string, offset: number, magic: string, type: string][] = [
  ["LUKS", 0, "LUKS\xba\xbe", "luks"],
  ["BitLocker", 3, "-FVE-FS-", "bitlk"],
];

/** Names the encryption of a device, if it has one, with the commands that open it. */
export function encryptionError(device: Device): LayerError | undefined {
  const cipher = CIPHERS.find(([, offset, magic]) => hasMagic(device, offset, magic));
  if (!cipher) return undefined;
  const [name, , , type] = cipher;
  const { placement } = device;
  const open = (target: string): string =>
    `cryptsetup open --readonly --type ${type} ${target} plain`;
  const advice =
    "layer" in placement
      ? `make a block device of it (with qemu-nbd, mdadm or vgchange), run: ${open("DEVICE")}`
      : `run: ${open(cryptsetupTarget(placement.path, placement.offset))}`;
  return new LayerError(
    `${displayName(device.name)} is a ${name} encrypted volume; ${advice}, and give /dev/mapper/plain`,
  );
}

function cryptsetupTarget(path: string, offset: number): string {
  if (offset === 0) return shellWord(path);
  return `"$(losetup --find --show --read-only --offset ${offset} ${shellWord(path)})"`;
}
