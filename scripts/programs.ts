/** Runs other programs for the scripts that pack and install. */
import { spawnSync, type SpawnSyncOptions } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const PROJECT = fileURLToPath(new URL("..", import.meta.url));
export const RELEASE = join(PROJECT, "release");
/** npm must have it for every system of scripts/executable/executable.ts. */
export const BUNDLED_NODE = "22.24.0";
export const QUIET_NPM = ["--no-audit", "--no-fund", "--prefer-offline", "--loglevel=error"];

/** Without the settings that `npm run` hands down, which tie npm to this checkout. */
const plainEnvironment = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_(registry|cafile|(https_)?proxy)$)/.test(name),
  ),
);

/** Gives its stdout, and throws with all its output if it fails. */
export function run(program: string, words: readonly string[], options: SpawnSyncOptions): string {
  const { status, error, stdout, stderr } = spawnSync(program, words, {
    env: plainEnvironment,
    maxBuffer: 1 << 28,
    ...options,
  });
  if (status === 0) return stdout.toString();
  const output = error?.message ?? `${stdout.toString()}${stderr.toString()}`;
  throw new Error(`${[program, ...words].join(" ")} ended with ${status}:\n${output}`);
}

/**
 * Unpacks npm's copy of an official build of Node into `folder`, and says where it lies. That for
 * Windows comes without its licence.
 */
export function fetchNode(
  version: number | string,
  architecture: string,
  folder: string,
  os = "linux",
): string {
  const name = `node-${os === "win32" ? "win" : os}-${architecture}@${version}`;
  const top = join(folder, name);
  if (existsSync(top)) return top;
  const archive = run("npm", ["pack", ...QUIET_NPM, name], { cwd: folder }).trim();
  const parts = os === "win32" ? ["package/bin/node.exe"] : ["package/bin/node", "package/LICENSE"];
  run("tar", ["-xf", archive, `--one-top-level=${name}`, "--strip-components=1", ...parts], {
    cwd: folder,
  });
  return top;
}

/** Installs the packages that the program needs on some system into `folder`. */
export function installPackages(folder: string, os: string, cpu: string): void {
  for (const file of ["package.json", "package-lock.json"]) {
    cpSync(join(PROJECT, file), join(folder, file));
  }
  const platform = [`--os=${os}`, `--cpu=${cpu}`, "--libc=glibc"];
  // FAT, which many sticks have, holds no symlinks.
  const flags = ["--omit=dev", "--ignore-scripts", "--no-bin-links", ...platform, ...QUIET_NPM];
  run("npm", ["ci", ...flags], { cwd: folder });
}
