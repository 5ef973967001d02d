import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Device } from "../../devices/device.ts";
import { DeviceLock } from "../../devices/host/device-lock.ts";
import { mountOf } from "../../devices/host/in-use.ts";
import { WritableFile, type RawPlacement } from "../../devices/host/writable-device.ts";
import type { Targets } from "../../repair/commit/commit.ts";
import { Refusal } from "../../repair/refusal.ts";
import type { ConsentFlags } from "./write-options.ts";

/** Holds the devices from before they are read until after they are written. A dry run holds none. */
export class WriteAccess {
  private readonly locks: DeviceLock[] = [];
  private readonly opened: WritableFile[] = [];

  static async during<Result>(
    paths: readonly string[],
    flags: ConsentFlags,
    work: (access: WriteAccess) => Promise<Result>,
  ): Promise<Result> {
    const access = new WriteAccess();
    try {
      for (const path of new Set(paths)) {
        if (flags["dry-run"]) refuseMounted(path);
        else access.locks.push(new DeviceLock(path));
      }
      return await work(access);
    } finally {
      for (const device of access.opened) device.close();
      for (const lock of access.locks) lock.release();
    }
  }

  /** The same devices, by devid, open for writing. */
  open(devices: ReadonlyMap<number, Device>): Targets {
    for (const lock of this.locks) lock.confirm();
    const targets = new Map<number, WritableFile>();
    for (const [devid, device] of devices) {
      const target = new WritableFile(device, placeToWrite(device));
      this.opened.push(target);
      targets.set(devid, target);
    }
    return targets;
  }
}

export function placeToWrite({ name, placement, accidents = [] }: Device): RawPlacement {
  if ("path" in placement) return placement;
  const cautions = accidents.flatMap(({ claim }) =>
    claim ? `A repair could destroy ${claim.what}, so copy out what you need of that first.\n` : [],
  );
  throw new Refusal(
    `${displayName(name)} is read through ${placement.layer}, which btrfs-doctor does not write`,
    cautions.join("") +
      (placement.cryptsetup
        ? `Let the system unlock it, and repair /dev/mapper/plain:\n  ${placement.cryptsetup}`
        : (placement.instead ??
          "Convert it to a raw image, or let the system present it as a block device, and repair that.")),
  );
}

function refuseMounted(path: string): void {
  const mount = mountOf(path);
  if (mount) throw new StartError(`${displayName(path)} ${displayName(mount)}; unmount it first`);
}
