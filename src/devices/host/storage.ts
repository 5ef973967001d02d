/** Where the bytes of a file or a device lie, through the kernel's layers. Only Linux tells. */
import { realpathSync, statSync, type BigIntStats } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { exists } from "../../base/exists.ts";
import { listFolder, orElse, readText, SYSFS_BLOCK } from "./in-use.ts";
import { mountEntryOf, upperFolderIn } from "./volatile-folders.ts";

/** The unit in which sysfs counts. */
const SECTOR = 512;

/** Part of an image file, or of a block device that is neither a partition nor a loop device. */
export interface Stretch {
  readonly path: string;
  readonly start: number;
  readonly end: number;
}

/** Whether writing at `path`, which need not exist yet, can change any of these bytes. */
export function writesTo(path: string, stretch: Stretch): boolean {
  const source = lowered(stretch);
  const identity = identityOf(source.path);
  const reached = new Map<string, Stretch>();
  const reach = (device: string): void => {
    const below = lowered({ path: device, start: 0, end: Infinity });
    reached.set(`${below.path} ${below.start}`, below);
  };
  devicesUnder(path).forEach(reach);
  for (const { path: below, start, end } of reached.values()) {
    if (identityOf(below) === identity && start < source.end && source.start < end) return true;
    const name = blockNameOf(statusOf(below));
    // An array or a mapping lies on its members, and an image on the filesystem that holds it.
    const members = name ? listFolder(`${SYSFS_BLOCK}/${name}/slaves`).map(nodeOf) : undefined;
    (members ?? devicesUnder(below)).forEach(reach);
  }
  return false;
}

/** The same bytes, below every partition and loop device. */
function lowered({ path, start, end }: Stretch): Stretch {
  const name = blockNameOf(statusOf(path)) ?? (path.startsWith("/dev/") ? basename(path) : "");
  const folder = `${SYSFS_BLOCK}/${name}`;
  const numberIn = (file: string): number => Number(readText(`${folder}/${file}`));
  const within = (base: string, offset: number): Stretch => {
    const length = Math.min(end, numberIn("size") * SECTOR);
    return lowered({ path: base, start: offset + start, end: offset + length });
  };
  if (exists(`${folder}/partition`)) {
    return within(nodeOf(basename(dirname(realpathSync(folder)))), numberIn("start") * SECTOR);
  }
  const backing = readText(`${folder}/loop/backing_file`).replace(/\n$/, "");
  return backing ? within(backing, numberIn("loop/offset")) : { path, start, end };
}

/** The devices, or the image, of the filesystem that holds a path. */
function devicesUnder(path: string): string[] {
  let place = resolve(path);
  while (!statusOf(place) && place !== dirname(place)) place = dirname(place);
  const status = statusOf(place);
  if (!status?.isFile() && !status?.isDirectory()) return [];
  const own = nameOfNumber(status.dev);
  if (own) return [nodeOf(own)];

  // Btrfs, overlays and FUSE have device numbers that stand for no device.
  const real = orElse(() => realpathSync(place), place);
  const [source = "", , type, options = ""] = mountEntryOf(real, readText("/proc/self/mounts"));
  const upper = type === "overlay" ? upperFolderIn(options) : undefined;
  if (upper) return (statusOf(upper) ?? status).dev === status.dev ? [] : devicesUnder(upper);
  const sourceStatus = source.startsWith("/") ? statusOf(source) : undefined;
  const name = blockNameOf(sourceStatus);
  if (!name) return sourceStatus?.isFile() ? [source] : [];
  const pools = listFolder("/sys/fs/btrfs").map((uuid) =>
    listFolder(`/sys/fs/btrfs/${uuid}/devices`),
  );
  return (pools.find((members) => members.includes(name)) ?? [name]).map(nodeOf);
}

function nodeOf(name: string): string {
  return `/dev/${name}`;
}

function blockNameOf(status: BigIntStats | undefined): string | undefined {
  return status?.isBlockDevice() ? nameOfNumber(status.rdev) : undefined;
}

/** User space keeps a major of 12 bits between the minor's low byte and its other bits. */
function nameOfNumber(number: bigint): string | undefined {
  const major = (number >> 8n) & 0xfffn;
  const minor = (number & 0xffn) | ((number >> 12n) & ~0xffn);
  return orElse(() => basename(realpathSync(`/sys/dev/block/${major}:${minor}`)), undefined);
}

function identityOf(path: string): string {
  const status = statusOf(path);
  const name = blockNameOf(status);
  return name ? nodeOf(name) : status ? `${status.dev} ${status.ino}` : path;
}

function statusOf(path: string): BigIntStats | undefined {
  return orElse(() => statSync(path, { bigint: true }), undefined);
}
