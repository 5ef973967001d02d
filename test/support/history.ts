/** A filesystem with a past, and damage to it that knows nothing of the format. */
import { closeSync, writeSync } from "node:fs";
import { join } from "node:path";
import { Random } from "../../images/content.ts";
import {
  copyDevices,
  createDevice,
  describeMount,
  makeFilesystem,
  mounted,
  withScratchFolder,
} from "../../images/kernel.ts";
import type { Manifest } from "../../images/manifest.ts";
import { visitNonZeroFileBlocks } from "../../images/sparse.ts";
import { withWritableFile } from "../../images/system-calls.ts";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import { anyOperations, fillLog, step, whileFrozen } from "./workload.ts";
import { operations, Workspace } from "./workload-operations.ts";

const SECTOR = 4 * KIB;
const DEVICE_SIZE = 2 * GIB;
const SUPERBLOCKS = [64 * KIB, 64 * MIB];
const MOUNTS = 4;
const KEPT_STATES = 4;

/** By offset, the sectors that are not zeros. */
type Disk = Map<number, Uint8Array>;

export interface History {
  description: string;
  /** The devices at a few moments, the last of which may have a log. */
  states: Disk[][];
  /** What a mount of the last state shows. */
  manifest: Manifest;
}

function readDisk(path: string): Disk {
  const disk: Disk = new Map();
  visitNonZeroFileBlocks(path, (offset, bytes) => {
    for (let at = 0; at < bytes.length; at += SECTOR) {
      disk.set(offset + at, Buffer.from(bytes.subarray(at, at + SECTOR)));
    }
  });
  return disk;
}

/** For `kernelTest` only. The seed fixes the steps, but not where the kernel puts things. */
export function makeHistory(seed: number): History {
  const random = new Random(seed);
  const profile = random.pick(["-m dup -d single", "-m single -d single", "-m raid1 -d raid1"]);
  const hasFreeSpaceTree = !random.oneIn(4);
  const mkfs = `${profile} -n ${random.pick([4096, 4096, 16384])} -R ${hasFreeSpaceTree ? "" : "^"}free-space-tree`;
  const compression = random.pick(["zlib", "lzo", "zstd"]);
  const options = `commit=300,compress=${compression},${hasFreeSpaceTree ? "space_cache=v2" : "nospace_cache"}`;
  const hasLog = seed % 2 === 1;
  const churn = [...anyOperations.filter(({ commits }) => !commits), operations.createNoCow!];

  return withScratchFolder((scratch) => {
    const deviceCount = profile.includes("raid1") ? 2 : 1;
    const live = makeFilesystem(scratch, { mkfs, deviceCount, deviceSize: DEVICE_SIZE });
    const states: Disk[][] = [];
    let last: string[] = [];
    const keep = () => states.push((last = copyDevices(live, join(scratch, "last"))).map(readDisk));
    let nameCount = 0;
    // Only a new mount soon uses freed tree blocks again.
    for (let left = MOUNTS + KEPT_STATES; left > 0; left--) {
      mounted(live, options, (top) => {
        const space = new Workspace(top, random, nameCount);
        try {
          const steps = left > KEPT_STATES ? 50 : random.between(3, 30);
          const choices = left > KEPT_STATES || random.oneIn(2) ? anyOperations : churn;
          for (let count = 0; count < steps; count++) step(space, choices);
          if (left === 1 && hasLog) {
            fillLog(space, live, 15);
            keep();
          } else if (left <= KEPT_STATES) whileFrozen(top, keep);
        } finally {
          space.descriptors.forEach((descriptor) => closeSync(descriptor));
          nameCount = space.nameCount;
        }
      });
    }
    const description = `seed ${seed}: ${mkfs}, ${options}${hasLog ? ", with a log" : ""}`;
    return { description, states, manifest: describeMount(last) };
  });
}

function runLength(random: Random): number {
  return random.between(1, 2 ** random.between(0, 8)) * SECTOR;
}

/** Each takes the states of a history, and gives the damaged devices. */
export const ACCIDENTS: Record<string, (states: Disk[][], random: Random) => Disk[]> = {
  /** Runs of the last writes never reached the disk, but the superblocks did. */
  "lost writes"(states, random) {
    const recent = states.slice(-random.between(2, KEPT_STATES));
    const lostTenths = random.between(1, 9);
    return recent[0]!.map((first, device) => {
      const disk = new Map(first);
      for (const [index, state] of recent.slice(1).entries()) {
        const old = recent[index]![device]!;
        let [end, lands] = [0, false];
        for (const [offset, bytes] of state[device]!) {
          if (old.has(offset) && Buffer.compare(old.get(offset)!, bytes) === 0) continue;
          if (offset >= end) {
            [end, lands] = [offset + runLength(random), random.between(1, 10) > lostTenths];
          }
          if (lands || SUPERBLOCKS.includes(offset)) disk.set(offset, bytes);
        }
      }
      return disk;
    });
  },

  /** Runs of zeros or noise where something was written, in every copy of it. */
  gaps(states, random) {
    const disks = states.at(-1)!.map((disk) => new Map(disk));
    const written = [...disks[0]!].filter(([offset]) => !SUPERBLOCKS.includes(offset));
    for (let count = random.pick([3, 10, 30]); count > 0; count--) {
      const [, hit] = random.pick(written);
      const length = runLength(random);
      const filling = random.oneIn(2) ? random.noise(SECTOR) : Buffer.alloc(SECTOR);
      for (const disk of disks) {
        const copies = [...disk].filter(([, bytes]) => Buffer.compare(bytes, hit) === 0);
        for (const [start] of copies.slice(0, 2)) {
          for (let at = start; at < start + length; at += SECTOR) disk.set(at, filling);
        }
      }
    }
    return disks;
  },

  /** The start of each device is overwritten, with the superblock that names the log. */
  "lost start"(states, random) {
    const end = random.between(1, 40) * MIB;
    return states.at(-1)!.map((disk) => new Map([...disk].filter(([offset]) => offset >= end)));
  },
};

export function writeDisks(disks: Disk[], folder: string): string[] {
  return disks.map((disk, index) => {
    const path = createDevice(folder, index + 1, DEVICE_SIZE);
    withWritableFile(path, (descriptor) => {
      for (const [offset, bytes] of disk) writeSync(descriptor, bytes, 0, bytes.length, offset);
    });
    return path;
  });
}
