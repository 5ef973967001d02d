/** Puts the disks of one run under the read policy, and tells the user how they fare. */
import { parse, resolve } from "node:path";
import { displayName, formatCount, shellWord } from "../../base/wording.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import type { Device, ReadPolicy } from "../device.ts";
import { DeviceGone } from "./device-watch.ts";
import { PUT_OFF, SparedDisk, type Disk } from "./spared-disk.ts";

export class DiskGuard implements ReadPolicy {
  private readonly disks: SparedDisk[] = [];
  protected isHurried = false;

  constructor(private readonly warn: (message: string) => void = () => {}) {}

  get isTroubled(): boolean {
    return this.disks.some(isTroubled);
  }

  /** The same bytes, by the policy. Nothing else may read `disk` from then on. */
  guard(disk: Disk): Device {
    const spared = new SparedDisk(disk, {
      isHurried: () => this.isHurried,
      onFirstError: (offset) => this.warn(adviceOn(disk, offset)),
      onGone: () => this.warn(`${displayName(disk.name)} has gone away, and is read no more`),
    });
    this.disks.push(spared);
    return {
      name: disk.name,
      size: disk.size,
      placement: disk.placement,
      policy: this,
      read: (target, offset) => spared.read(target, offset),
      // Other threads know nothing of bad sectors.
      placeOf: (offset, length) => (spared.isTroubled ? undefined : disk.placeOf?.(offset, length)),
      holeAt: (offset) => disk.holeAt?.(offset) ?? 0,
      close: () => disk.close(),
    };
  }

  easily<Result>(read: () => Result): Result | "put-off" {
    const wasHurried = this.isHurried;
    this.isHurried = true;
    try {
      return read();
    } catch (error) {
      if (error === PUT_OFF) return "put-off";
      throw error;
    } finally {
      this.isHurried = wasHurried;
    }
  }

  confirm(): void {
    const gone = this.disks.find((disk) => !disk.answers());
    if (gone) throw new DeviceGone(`${displayName(gone.name)} no longer answers`);
  }
}

function isTroubled(disk: SparedDisk): boolean {
  return disk.isTroubled;
}

function adviceOn({ name, placement }: Device, offset: Physical): string {
  const news =
    `${displayName(name)} gives a read error near byte ${formatCount(offset)}. ` +
    "If the disk is failing, every read wears it further: stop, and copy it with ddrescue.";
  if (!("path" in placement)) return news;
  const path = resolve(placement.path);
  const [image, mapfile] = ["img", "map"].map((end) => `${parse(path).name}-copy.${end}`);
  const words = [...(path.startsWith("/dev/") ? ["--idirect"] : []), path, image!, mapfile!];
  return (
    `${news} In a folder on another disk, run:\n` +
    `  ddrescue ${words.map(shellWord).join(" ")}\n` +
    `Then work on the copy, with --mapfile ${shellWord(mapfile!)}.`
  );
}
