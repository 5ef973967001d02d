import { randomUUID } from "node:crypto";
import { expect } from "vitest";
import { ask } from "../support/in-process.ts";

export function rescue(image, words) {
  return ask(`rescue ${words} --undo-file`, `${image.folder}/${randomUUID()}`, image.paths);
}

/** Runs a step, expects a second run to find nothing to do, and gives what the first printed. */
export async function runOnce(image, step) {
  const { status, stdout, stderr } = await rescue(image, `${step} -y`);
  expect(status, stdout + stderr).toBe(0);
  expect(stdout).toContain("rescue undo");
  expect(JSON.parse((await rescue(image, `${step} -y --format json`)).stdout).status).toBe(
    "nothing-to-do",
  );
  return stdout;
}
