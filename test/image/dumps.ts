import { join } from "node:path";
import { expect } from "vitest";
import { ask, askJson } from "../support/in-process.ts";

/** Runs `image` on a sample, and gives the dump's path with what was said. */
export async function dumpOf({ paths, folder }, ...flags) {
  const path = join(folder, "dump");
  const { status, stderr } = await ask("image", flags, paths, path);
  expect(status, stderr).toBe(0);
  return { path, said: stderr };
}

/** The ids of what a check finds. */
export async function findingsOf(paths) {
  const { findings } = await askJson("check", paths);
  return findings.map(({ id }) => id);
}
