/** The last release, built once from this repository's history, so that nothing gets slower unseen. */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { run } from "../images/kernel.ts";
import { cacheFolder } from "./images.ts";

export const RELEASE = "8750b10";

export function releaseLauncher(): string {
  return join(releaseFolder(), "bin", "btrfs-doctor.js");
}

export function releaseLibrary(): Promise<typeof import("../src/index.ts")> {
  return import(pathToFileURL(join(releaseFolder(), "dist", "index.js")).href);
}

function releaseFolder(): string {
  const folder = join(cacheFolder, `release-${RELEASE}`);
  if (!existsSync(folder)) build(folder);
  return folder;
}

function build(folder: string): void {
  console.error(`Building ${folder}`);
  const part = `${folder}.part`;
  rmSync(part, { recursive: true, force: true });
  mkdirSync(part, { recursive: true });
  const repository = fileURLToPath(new URL("..", import.meta.url));
  const unpack = 'git -C "$0" archive "$1" | tar -x -C "$2"';
  run("bash", "-o", "pipefail", "-c", unpack, repository, RELEASE, part);
  execFileSync(process.execPath, ["scripts/build.js"], { cwd: part, stdio: ["ignore", 2, 2] });
  renameSync(part, folder);
}
