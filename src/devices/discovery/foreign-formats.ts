import { displayName, shellWord } from "../../base/wording.ts";
import { hasMagic, LayerError } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { signaturesOn } from "./signatures.ts";

/** What a device holds, if its magic tells: "an XFS filesystem". */
export function foreignFormat(device: Device): string | undefined {
  return signaturesOn(device)[0]?.format;
}

/** For a cipher that is not read here, with the command that opens it. */
export function encryptionError(device: Device): LayerError | undefined {
  if (!hasMagic(device, 3, "-FVE-FS-")) return undefined;
  return new LayerError(
    `${displayName(device.name)} is a BitLocker encrypted volume; give /dev/mapper/plain after: ` +
      cryptsetupLine(device, "--readonly", "--type bitlk"),
  );
}

/** The command that presents the plaintext of a device as /dev/mapper/plain. */
export function cryptsetupLine({ placement }: Device, ...flags: string[]): string {
  const open = (target: string): string => ["cryptsetup open", ...flags, target, "plain"].join(" ");
  if ("layer" in placement) {
    return `${open("DEVICE")}  # DEVICE is what qemu-nbd, mdadm or vgchange makes of ${placement.layer}`;
  }
  const path = shellWord(placement.path);
  if (placement.offset === 0) return open(path);
  const access = flags.includes("--readonly") ? " --read-only" : "";
  return open(`"$(losetup --find --show${access} --offset ${placement.offset} ${path})"`);
}
