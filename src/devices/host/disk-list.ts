/** The machine's disks, as its own tables list them. No disk is opened. */
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { win32 } from "node:path";
import { StartError } from "../../base/start-error.ts";
import { orElse, readText } from "./in-use.ts";

export interface ListedDisk {
  /** What to give a command. */
  readonly name: string;
  readonly model: string;
  readonly size: number;
}

/** The unit in which sysfs counts. */
const SECTOR = 512;
const IN_MEMORY = /^z?ram\d/;
const WINDOWS_QUERY =
  "[Console]::OutputEncoding = [Text.Encoding]::UTF8; " +
  "Get-CimInstance Win32_DiskDrive | Select-Object DeviceID, Model, Size | ConvertTo-Json";

export function listDisks(): ListedDisk[] {
  if (process.platform === "linux") return disksInSysfs("/sys/block");
  if (process.platform === "darwin") {
    return disksInDiskutil(outputOf("/usr/sbin/diskutil", ["info", "-all"]));
  }
  if (process.platform !== "win32") throw noList("this system's tables are not known");
  // By its full path, since Windows would look in the current folder first.
  const system = process.env.SystemRoot ?? "C:\\Windows";
  const shell = win32.join(system, "System32/WindowsPowerShell/v1.0/powershell.exe");
  return disksInCim(outputOf(shell, ["-NoProfile", "-NonInteractive", "-Command", WINDOWS_QUERY]));
}

export function disksInSysfs(folder: string): ListedDisk[] {
  const names = orElse(() => readdirSync(folder), undefined);
  if (!names) throw noList(`${folder} cannot be read`);
  const disks = names.flatMap((name) => {
    const field = (file: string): string => readText(`${folder}/${name}/${file}`).trim();
    if (IN_MEMORY.test(name) || field("hidden") === "1") return [];
    // Every SATA disk has the vendor "ATA", and a virtual one a number.
    const vendor = field("device/vendor").replace(/^(ATA|0x\w+)$/, "");
    const others = ["device/model", "device/name", "dm/name", "md/level", "loop/backing_file"];
    const model = `${vendor} ${others.map(field).find(Boolean) ?? ""}`.trim();
    return { name: `/dev/${name.replaceAll("!", "/")}`, model, size: +field("size") * SECTOR };
  });
  return present(disks);
}

/** PowerShell gives one disk as an object, and several as a list. Sizes end on a whole cylinder. */
export function disksInCim(json: string): ListedDisk[] {
  type Drive = { DeviceID: string; Model: string | null; Size: number | null };
  const disks = orElse(() => {
    const drives = [JSON.parse(json.trim()) as Drive | Drive[]].flat();
    return drives.map(({ DeviceID, Model, Size }) => ({
      name: DeviceID.replace("PHYSICALDRIVE", "PhysicalDrive"),
      model: Model?.trim() ?? "",
      size: Number(Size),
    }));
  }, undefined);
  if (!disks) throw noList("PowerShell gave no list; Disk Management shows each disk's number");
  return present(disks);
}

export function disksInDiskutil(text: string): ListedDisk[] {
  const disks = text.split(/^(?= *Device Identifier:)/m).flatMap((record) => {
    const field = (name: string): string =>
      new RegExp(`^ *(?:${name}): *(.*)`, "m").exec(record)?.[1]!.trim() ?? "";
    // An APFS container poses as a whole disk.
    if (field("Whole") !== "Yes" || field("APFS Physical Stores?")) return [];
    if (field("Virtual") === "Yes" && field("Protocol") !== "Disk Image") return [];
    const size = Number(/\((\d+) Bytes\)/.exec(field("Disk Size|Total Size"))?.[1]);
    const name = `/dev/r${field("Device Identifier")}`;
    return { name, model: field("Device / Media Name"), size };
  });
  return present(disks);
}

/** A card reader without a card has no size, nor has a free loop device. */
function present(disks: readonly ListedDisk[]): ListedDisk[] {
  const sized = disks.filter(({ size }) => size > 0);
  return sized.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
}

function outputOf(program: string, words: readonly string[]): string {
  const { status, stdout } = spawnSync(program, words, { encoding: "utf8", windowsHide: true });
  if (status !== 0) throw noList(`${program} failed`);
  return stdout;
}

function noList(reason: string): StartError {
  return new StartError(`cannot list the disks: ${reason}`);
}
