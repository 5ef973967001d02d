/** Making, mounting and checking image files with Linux and btrfs-progs. Needs root. */
import { spawnSync } from "node:child_process";
import {
  mkdirSync,
  mkdtempSync,
  readSync,
  rmdirSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { KIB, MIB } from "../src/base/numbers.ts";
import { describeTree, type Manifest } from "./manifest.ts";
import { withFile } from "./system-calls.ts";

// Read here without the product's field tables, so that the oracle does not rest on what it judges.
const SUPERBLOCK_OFFSET = 64 * KIB;
const superblockFields = { flags: 56, logRoot: 96 };
const SEEDING_FLAG = 1n << 32n;

export interface Geometry {
  /** Flags for mkfs.btrfs, separated by spaces. */
  mkfs: string;
  deviceCount?: number;
  deviceSize?: number;
}

export interface CheckResult {
  passed: boolean;
  /** stdout, then stderr. */
  output: string;
}

function attempt(command: string, parameters: string[]): CheckResult {
  const result = spawnSync(command, parameters, { encoding: "utf8", maxBuffer: 256 * MIB });
  if (result.error) throw result.error;
  return { passed: result.status === 0, output: result.stdout + result.stderr };
}

/** Runs a program, and returns what it printed. Throws if it fails. */
export function run(command: string, ...parameters: string[]): string {
  const { passed, output } = attempt(command, parameters);
  if (!passed) throw new Error(`${command} ${parameters.join(" ")} failed:\n${output}`);
  return output;
}

export function btrfs(...parameters: string[]): string {
  return run("btrfs", ...parameters);
}

/** Commits the running transaction. */
export function commit(top: string): void {
  btrfs("filesystem", "sync", top);
}

/** Linux 6.18 writes a v1 space cache. Linux 7.3 takes the option, and mounts without a cache. */
export function writesV1Cache(top: string): boolean {
  return run("findmnt", "--noheadings", "--output", "FS-OPTIONS", top)
    .trim()
    .split(",")
    .includes("space_cache");
}

export function remount(top: string, options: string): void {
  run("mount", "-o", `remount,noatime,${options}`, top);
}

export function withScratchFolder<Result>(
  use: (folder: string) => Result,
  parent = tmpdir(),
): Result {
  const folder = mkdtempSync(join(parent, "btrfs-doctor-"));
  try {
    return use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export function createDevice(folder: string, number: number, size = 128 * MIB): string {
  const path = join(folder, `dev${number}.img`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(path, "");
  truncateSync(path, size);
  return path;
}

/** Makes an empty filesystem on sparse files, and returns their paths. */
export function makeFilesystem(folder: string, geometry: Geometry): string[] {
  const devices = Array.from({ length: geometry.deviceCount ?? 1 }, (_, index) =>
    createDevice(folder, index + 1, geometry.deviceSize),
  );
  run("mkfs.btrfs", "--quiet", "--nodiscard", ...geometry.mkfs.split(" "), ...devices);
  return devices;
}

/** Copies image files. Copying mounted ones gives what a power cut would leave. */
export function copyDevices(devices: string[], folder: string): string[] {
  mkdirSync(folder, { recursive: true });
  run("cp", "--sparse=always", ...devices, folder);
  return devices.map((device) => join(folder, basename(device)));
}

function superblockField(device: string, field: keyof typeof superblockFields): bigint {
  const bytes = Buffer.alloc(8);
  const position = SUPERBLOCK_OFFSET + superblockFields[field];
  withFile(device, "r", (descriptor) => readSync(descriptor, bytes, 0, bytes.length, position));
  return bytes.readBigUInt64LE();
}

export function hasLog(devices: string[]): boolean {
  return devices.some((device) => superblockField(device, "logRoot") !== 0n);
}

/** The device to open a filesystem by. A seed device would lead to the seed's own filesystem. */
function leadingDevice(devices: string[]): string {
  const isSeed = (device: string): boolean =>
    (superblockField(device, "flags") & SEEDING_FLAG) !== 0n;
  return devices.find((device) => !isSeed(device)) ?? devices[0]!;
}

let holdsLock = false;

/**
 * Copies of an image share its UUID, by which the kernel and btrfs-progs gather devices. So only
 * one process at a time may attach an image that is not freshly made.
 */
export function exclusively<Result>(use: () => Result): Result {
  if (holdsLock) return use();
  return withFile(join(tmpdir(), "btrfs-doctor-mount.lock"), "a", (descriptor) => {
    // The lock belongs to the open file, so it outlives flock(1) and ends when we close or die.
    const { status } = spawnSync("flock", ["3"], { stdio: ["ignore", "ignore", 2, descriptor] });
    if (status !== 0) throw new Error("flock failed");
    holdsLock = true;
    try {
      return use();
    } finally {
      holdsLock = false;
    }
  });
}

export function withLoopDevices<Result>(files: string[], use: (loops: string[]) => Result): Result {
  const loops: string[] = [];
  try {
    for (const file of files) loops.push(run("losetup", "--find", "--show", file).trim());
    return use(loops);
  } finally {
    if (loops.length > 0) {
      // This fails for a device that the kernel has already forgotten.
      attempt("btrfs", ["device", "scan", "--forget", ...loops]);
      run("losetup", "--detach", ...loops);
    }
  }
}

/** Mounts image files for the length of a synchronous call. `options` is as for `mount -o`. */
export function mounted<Result>(
  devices: string[],
  options: string,
  use: (top: string) => Result,
): Result {
  return withLoopDevices(devices, (loops) => {
    // Discards would wipe the stale blocks that salvage feeds on.
    const all = ["nodiscard", "noatime", ...loops.map((loop) => `device=${loop}`), options];
    const top = mkdtempSync(join(tmpdir(), "btrfs-doctor-mount-"));
    try {
      run("mount", "-t", "btrfs", "-o", all.filter(Boolean).join(), leadingDevice(loops), top);
      try {
        return use(top);
      } finally {
        run("umount", top);
      }
    } finally {
      rmdirSync(top);
    }
  });
}

/** The verdict of `btrfs check`. */
export function btrfsCheck(devices: string[], flags: string[] = []): CheckResult {
  const check = (paths: string[]): CheckResult =>
    attempt("btrfs", ["check", ...flags, leadingDevice(paths)]);
  // btrfs-progs takes one path, and looks for the other devices among the block devices.
  return devices.length === 1 ? check(devices) : exclusively(() => withLoopDevices(devices, check));
}

/** As `mounted`, for any image. Refuses one that `btrfs check` fails: it can hang the kernel. */
export function withMount<Result>(
  devices: string[],
  options: string,
  use: (top: string) => Result,
): Result {
  const { passed, output } = btrfsCheck(devices);
  if (!passed) throw new Error(`Not mounting an image that btrfs check fails:\n${output}`);
  const result = exclusively(() => mounted(devices, options, use));
  if (result instanceof Promise) throw new Error("The callback of withMount must be synchronous");
  return result;
}

/** What a mount would show. It mounts a copy, since even a read-only mount replays the log. */
export function describeMount(devices: string[]): Manifest {
  return withScratchFolder((folder) => withMount(copyDevices(devices, folder), "ro", describeTree));
}
