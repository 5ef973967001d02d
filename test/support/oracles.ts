/** Judges that we did not write: the kernel and btrfs-progs. */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { test } from "vitest";
import { hasSystemCalls } from "../../images/system-calls.ts";

export { btrfsCheck, describeMount, withMount } from "../../images/kernel.ts";

function kernelHasBtrfs() {
  return (
    /\bbtrfs$/m.test(readFileSync("/proc/filesystems", "utf8")) ||
    spawnSync("modprobe", ["btrfs"]).status === 0
  );
}

function missingRequirement() {
  if (process.platform !== "linux") return "Linux";
  if (process.getuid?.() !== 0) return "root";
  if (!existsSync("/dev/loop-control")) return "loop devices";
  if (!kernelHasBtrfs()) return "btrfs in the kernel";
  if (spawnSync("btrfs", ["--version"]).status !== 0) return "btrfs-progs";
  if (!hasSystemCalls) return "the optional package koffi";
  return undefined;
}

const missing = missingRequirement();

/** `test`, for those that need the oracles. Without them it skips, or fails if CI is true. */
export const kernelTest = test.extend<{ oracles: void }>({
  oracles: [
    async ({ skip }, use) => {
      if (missing && process.env.CI === "true") throw new Error(`This test needs ${missing}`);
      if (missing) skip(`needs ${missing}`);
      await use();
    },
    { auto: true },
  ],
});

/** The same for tests that need other programs, and with `base`, what that one needs as well. */
export function toolTest(programs, base = test) {
  const absent = programs.find((name) => spawnSync(name, ["--version"]).error);
  return base.extend({
    programs: [
      async ({ skip }, use) => {
        if (absent && process.env.CI === "true") throw new Error(`This test needs ${absent}`);
        if (absent) skip(`needs ${absent}`);
        await use();
      },
      { auto: true },
    ],
  });
}
