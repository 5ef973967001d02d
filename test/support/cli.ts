import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";

export const launcher = fileURLToPath(new URL("../../bin/btrfs-doctor.js", import.meta.url));

/** Runs the built command, and holds it to ending in order. */
export function doctor(words, options = {}) {
  const done = spawnSync(process.execPath, [launcher, ...words], {
    env: { ...process.env, TZ: "UTC" },
    maxBuffer: 1 << 28,
    ...options,
  });
  const stderr = done.stderr.toString();
  expect(stderr).not.toMatch(/internal error|\n\s+at /);
  expect([0, 1, 2]).toContain(done.status);
  return { status: done.status, stdout: done.stdout.toString(), bytes: done.stdout, stderr };
}
