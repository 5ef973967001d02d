import { displayName, shellWord } from "../../base/wording.ts";
import { hasMagic, LayerError } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { signaturesOn } from "./signatures.ts";

/** What a device holds, if its magic tells: "an XFS filesystem". */
export function foreignFormat(device: Device): string | undefined {
  return signaturesOn(device)[0]?.format;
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
