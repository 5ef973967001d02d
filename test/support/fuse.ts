/** Real mounts by the built command. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { accessSync, constants, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, test } from "vitest";
import { hasSystemCalls } from "../../images/system-calls.ts";
import { launcher } from "./cli.ts";
import { scratchFolder } from "./scratch.ts";

function missingRequirement() {
  try {
    accessSync("/dev/fuse", constants.R_OK | constants.W_OK);
  } catch {
    return "/dev/fuse";
  }
  if (spawnSync("fusermount3", ["-V"]).error) return "fusermount3";
  return hasSystemCalls ? undefined : "the optional package koffi";
}

const missing = missingRequirement();

/** `base`, for tests that need FUSE too. Without it they skip, or fail if CI is true. */
export function needingFuse(base = test) {
  return base.extend({
    fuse: [
      async ({ skip }, use) => {
        if (missing && process.env.CI === "true") throw new Error(`This test needs ${missing}`);
        if (missing) skip(`needs ${missing}`);
        await use();
      },
      { auto: true },
    ],
  });
}

export function mountPoint() {
  const top = join(scratchFolder(), "a mount");
  mkdirSync(top);
  return top;
}

/** The lines of the mount table for a folder. */
export function mountsAt(top) {
  const lines = readFileSync("/proc/self/mounts", "utf8").split("\n");
  return lines.filter((line) => line.split(" ")[1] === top.replaceAll(" ", "\\040"));
}

/** Returns once it is mounted. `ended` then gives `{ status, signal, stderr }`. `options` are for spawn. */
export async function mountOf(
  words,
  { top = mountPoint(), program = [launcher], ...options } = {},
) {
  const server = spawn(process.execPath, [...program, "mount", ...words, top], {
    stdio: ["ignore", "ignore", "pipe"],
    ...options,
  });
  let stderr = "";
  const ended = once(server, "close").then(([status, signal]) => ({ status, signal, stderr }));
  const stop = (signal = "SIGINT") => (server.kill(signal), ended);
  onTestFinished(() => stop());
  await new Promise((resolve, reject) => {
    server.stderr.on("data", (text) => (stderr += text).includes("Mounted at") && resolve());
    ended.then(() => reject(new Error(stderr)));
  });
  return { top, server, ended, stop };
}
