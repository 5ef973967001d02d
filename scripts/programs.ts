/** Runs other programs for the scripts that pack and install. */
import { spawnSync, type SpawnSyncOptions } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const PROJECT = fileURLToPath(new URL("..", import.meta.url));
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

/** Unpacks npm's copy of an official Linux build of Node into `folder`, and says where it lies. */
export function fetchNode(major: number, architecture: string, folder: string): string {
  const name = `node-linux-${architecture}@${major}`;
  const archive = run("npm", ["pack", ...QUIET_NPM, name], { cwd: folder }).trim();
  const top = archive.replace(/\.tgz$/, "");
  const parts = ["package/bin/node", "package/LICENSE"];
  run("tar", ["-xf", archive, `--one-top-level=${top}`, "--strip-components=1", ...parts], {
    cwd: folder,
  });
  return join(folder, top);
}
