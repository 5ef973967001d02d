/** Healthy filesystems that nobody designed: the kernel runs a seeded random workload on each. */
import { closeSync } from "node:fs";
import { fsync, Random } from "../../images/content.ts";
import {
  btrfs,
  commit,
  copyDevices,
  hasLog,
  makeFilesystem,
  mounted,
  run,
  withScratchFolder,
} from "../../images/kernel.ts";
import { errorCode } from "../../images/system-calls.ts";
import { GIB } from "../../src/base/numbers.ts";
import { type Operation, operations, Workspace } from "./workload-operations.ts";

/**
 * When the image is taken: after a clean unmount; while frozen, with orphans and subvolumes that
 * await deletion; or as after a power cut, with an unreplayed log.
 */
export type Ending = "unmounted" | "frozen" | "log";

export interface Workload {
  devices: string[];
  /** The seed and the features that it chose, for a failing test to print. */
  description: string;
}

const STEPS = 200;
const LOG_STEPS = 60;

/** A random step may cross subvolumes, meet a read-only snapshot or clone between unlike files. */
const refusals = ["EXDEV", "EROFS", "EINVAL"];

export const anyOperations = Object.values(operations);
const loggedOperations = anyOperations.filter((operation) => !operation.commits);

function chooseFeatures(random: Random) {
  const isMixed = random.oneIn(6);
  const hasFreeSpaceTree = !random.oneIn(4);
  const maybe = (feature: string) => (random.oneIn(3) ? `^${feature}` : feature);
  const mkfs = [
    isMixed ? "--mixed" : `-n ${random.pick([4096, 4096, 4096, 8192, 16384, 65536])}`,
    isMixed ? "-m single -d single" : `-m ${random.pick(["single", "dup"])}`,
    `--csum ${random.pick(["crc32c", "xxhash", "sha256", "blake2"])}`,
    `-O ${maybe("no-holes")},${maybe("skinny-metadata")}`,
    `-R ${hasFreeSpaceTree ? "" : "^"}free-space-tree`,
  ];
  const options = [
    "commit=300",
    hasFreeSpaceTree ? "space_cache=v2" : random.pick(["space_cache=v1", "nospace_cache"]),
    `compress=${random.pick(["no", "zlib", "lzo", "zstd"])}`,
    `max_inline=${random.pick([0, 2048, 2048, 4096])}`,
  ];
  return { mkfs: mkfs.join(" "), options: options.join(), hasQuotas: random.oneIn(3) };
}

export function step(space: Workspace, choices: Operation[]) {
  const total = choices.reduce((sum, { weight }) => sum + weight, 0);
  let left = space.random.between(1, total);
  const operation = choices.find(({ weight }) => (left -= weight) <= 0)!;
  try {
    operation.apply(space, space.random);
  } catch (error) {
    if (!refusals.includes(errorCode(error) ?? "")) throw error;
  }
}

export function fillLog(space: Workspace, live: string[], steps = LOG_STEPS) {
  commit(space.top);
  for (let count = 0; count < steps; count++) {
    step(space, loggedOperations);
    step(space, [operations.fsync!]);
  }
  // For some changes an fsync falls back on a commit, which leaves no log.
  for (let attempts = 0; !hasLog(live); attempts++) {
    if (attempts === LOG_STEPS) throw new Error("The kernel writes no log");
    fsync(space.createFile(space.top));
  }
}

export function whileFrozen(top: string, use: () => void) {
  run("fsfreeze", "--freeze", top);
  try {
    use();
  } finally {
    run("fsfreeze", "--unfreeze", top);
  }
}

/**
 * Leaves an image in `folder`. For `kernelTest` only; `describeMount` tells what it holds.
 * The seed fixes the features and the steps, but not where the kernel puts things.
 */
export function runWorkload(folder: string, seed: number, ending: Ending = "unmounted"): Workload {
  const random = new Random(seed);
  const { mkfs, options, hasQuotas } = chooseFeatures(random);
  let devices: string[] = [];
  withScratchFolder((scratch) => {
    // A balance needs room for new block groups, and the v1 cache skips small ones.
    const live = makeFilesystem(scratch, { mkfs, deviceSize: 2 * GIB });
    const takeImage = () => (devices = copyDevices(live, folder));
    mounted(live, options, (top) => {
      const space = new Workspace(top, random);
      try {
        if (hasQuotas) btrfs("quota", "enable", top);
        if (hasQuotas) btrfs("quota", "rescan", "-W", top);
        for (let count = 0; count < STEPS; count++) step(space, anyOperations);
        if (ending === "frozen") whileFrozen(top, takeImage);
        if (ending === "log") {
          fillLog(space, live);
          takeImage();
        }
      } finally {
        space.descriptors.forEach((descriptor) => closeSync(descriptor));
      }
    });
    if (ending === "unmounted") takeImage();
  });
  const quotas = hasQuotas ? ", quotas" : "";
  return { devices, description: `seed ${seed}, ${ending}: ${mkfs}, ${options}${quotas}` };
}
