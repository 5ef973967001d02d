/**
 * In a single executable, this takes the place of src/base/own-files.ts and load-package.ts. All comes
 * from the executable's assets, and only native code ever touches a disk.
 */
import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { getAsset } from "node:sea";
import { compileFunction } from "node:vm";

const packages = new Map<string, unknown>();

export function readOwnFile(name: string): Buffer {
  return Buffer.from(getAsset(name));
}

export function workerScript(name: string): URL {
  return new URL(`data:text/javascript;base64,${readOwnFile(`${name}.js`).toString("base64")}`);
}

export function loadPackage<Exports>(name: string): Exports {
  if (!packages.has(name)) packages.set(name, evaluate(name));
  return packages.get(name) as Exports;
}

export function loadOptionalPackage<Exports>(name: string): Exports | undefined {
  try {
    return loadPackage<Exports>(name);
  } catch {
    return undefined;
  }
}

function evaluate(name: string): unknown {
  const { execPath } = process;
  const module = { exports: {} };
  const require = createRequire(execPath);
  const scope = { module, require, loadAddon, __filename: execPath, __dirname: dirname(execPath) };
  const source = getAsset(`packages/${name}`, "utf8");
  compileFunction(source, Object.keys(scope), { filename: name })(...Object.values(scope));
  return module.exports;
}

/** The system loads native code only from a file. */
function loadAddon(name: string): unknown {
  const code = readOwnFile(`addons/${name}`);
  if (process.platform === "win32") return open(keptCopyOf(code));
  // Memory comes first, as /tmp may lie on the filesystem whose deleted files are sought.
  // Any of them may be read-only, or mounted noexec.
  for (const place of [
    "/dev/shm",
    process.env.XDG_RUNTIME_DIR ?? "/run",
    tmpdir(),
    dirname(process.execPath),
  ]) {
    try {
      return openBriefCopy(code, place);
    } catch {
      continue;
    }
  }
  throw new Error(`there is no folder from which ${name} can be loaded`);
}

function openBriefCopy(code: Buffer, place: string): unknown {
  const folder = mkdtempSync(join(place, "btrfs-doctor-"));
  try {
    const path = join(folder, "addon.node");
    writeFileSync(path, code);
    return open(path);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Windows deletes no library that is loaded, so all runs share one copy in the user's own folder. */
function keptCopyOf(code: Buffer): string {
  const digest = createHash("sha256").update(code).digest("hex").slice(0, 16);
  const folder = join(tmpdir(), "btrfs-doctor");
  const path = join(folder, `${digest}.node`);
  const isThere = (): boolean => {
    try {
      return readFileSync(path).equals(code);
    } catch {
      return false;
    }
  };
  if (isThere()) return path;
  mkdirSync(folder, { recursive: true });
  const temporary = `${path}.${crypto.randomUUID()}`;
  try {
    writeFileSync(temporary, code, { flag: "wx" });
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    // Another thread may have been first.
    if (!isThere()) throw error;
  }
  return path;
}

function open(path: string): unknown {
  const module = { exports: {} };
  process.dlopen(module, path);
  return module.exports;
}
