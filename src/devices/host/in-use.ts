/** Whether the running system has a device or an image in use. Only Linux tells; elsewhere nothing is found. */
import {
  closeSync,
  constants,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  type Stats,
} from "node:fs";
import { errorCode } from "../../base/start-error.ts";

export const SYSFS_BLOCK = "/sys/class/block";

/** Why the content may change under a reader, as a predicate: "is mounted at /home". */
export function mountOf(path: string): string | undefined {
  for (const name of blockDevicesOver(path)) {
    const point = mountPointOf(name);
    if (point) return `is mounted at ${point}`;
    if (isBtrfsMember(name)) return "is part of a mounted btrfs filesystem";
  }
  return undefined;
}

/** Why it must not be written to: it is mounted, held by another driver, or behind a loop device. */
export function usesOf(path: string): string | undefined {
  const loop = loopDevicesOver(statusOf(path))[0];
  return (
    mountOf(path) ??
    (loop && `is attached to /dev/${loop}`) ??
    (isClaimed(path) ? "is held by the kernel or another program" : undefined)
  );
}

/** The kernel's names for the device itself and all that lies on it: partitions, loops, mappings. */
function blockDevicesOver(path: string): Set<string> {
  const status = statusOf(path);
  const own = listFolder(SYSFS_BLOCK).filter((name) => isSame(statusOf(`/dev/${name}`), status));
  const names = new Set([...own, ...loopDevicesOver(status)]);
  for (const name of names) {
    const partitions = listFolder(`${SYSFS_BLOCK}/${name}`).filter((each) => each.startsWith(name));
    const holders = listFolder(`${SYSFS_BLOCK}/${name}/holders`);
    const loops = loopDevicesOver(statusOf(`/dev/${name}`));
    for (const above of [...partitions, ...holders, ...loops]) names.add(above);
  }
  return names;
}

function loopDevicesOver(status: Stats | undefined): string[] {
  return listFolder(SYSFS_BLOCK).filter((name) => {
    const backing = readText(`${SYSFS_BLOCK}/${name}/loop/backing_file`).replace(/\n$/, "");
    return backing !== "" && isSame(statusOf(backing), status);
  });
}

function mountPointOf(name: string): string | undefined {
  const device = statusOf(`/dev/${name}`);
  for (const line of readText("/proc/self/mounts").split("\n")) {
    const [source, point] = line.split(" ");
    if (source?.startsWith("/dev/") && isSame(statusOf(source), device)) return point;
  }
  return undefined;
}

/** The mount table names only one device of a filesystem, and only mounts in our own namespace. */
function isBtrfsMember(name: string): boolean {
  return listFolder("/sys/fs/btrfs").some((uuid) =>
    listFolder(`/sys/fs/btrfs/${uuid}/devices`).includes(name),
  );
}

function isClaimed(path: string): boolean {
  if (!statusOf(path)?.isBlockDevice()) return false;
  try {
    closeSync(openSync(path, constants.O_RDONLY | constants.O_EXCL));
    return false;
  } catch (error) {
    return errorCode(error) === "EBUSY";
  }
}

function isSame(a: Stats | undefined, b: Stats | undefined): boolean {
  if (!a || !b) return false;
  if (a.isBlockDevice()) return b.isBlockDevice() && a.rdev === b.rdev;
  return a.dev === b.dev && a.ino === b.ino;
}

function statusOf(path: string): Stats | undefined {
  return orElse(() => statSync(path), undefined);
}

export function listFolder(path: string): string[] {
  return orElse(() => readdirSync(path), []);
}

export function readText(path: string): string {
  return orElse(() => readFileSync(path, "utf8"), "");
}

/** Most of these paths exist only for some devices, and none of them on other systems. */
export function orElse<Result>(look: () => Result, absent: Result): Result {
  try {
    return look();
  } catch {
    return absent;
  }
}
