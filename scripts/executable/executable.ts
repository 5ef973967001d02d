/** One file that holds Node, the program, its packages and their licences. */
import { chmodSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { licenceTexts } from "../licences.ts";
import { BUNDLED_NODE, fetchNode, installPackages, PROJECT, run } from "../programs.ts";
import { makeBundles } from "./bundles.ts";
import manifest from "../../package.json" with { type: "json" };

export const TARGETS = {
  "linux-x64": { os: "linux", cpu: "x64" },
  "linux-arm64": { os: "linux", cpu: "arm64" },
  "windows-x64": { os: "win32", cpu: "x64" },
} as const;

export type Target = keyof typeof TARGETS;

/** Where Node's executable notes that it has been given a program. */
const FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";
const PE_HEADER_POINTER = 0x3c;
/** From the PE header of a 64-bit program to the place and size of its signature. */
const PE_SIGNATURE_ENTRY = 24 + 112 + 4 * 8;

export function executableName(target: Target): string {
  return `${manifest.name}-${manifest.version}-${target}${target === "windows-x64" ? ".exe" : ""}`;
}

/** Puts each in `folder`, with its licences beside it, and gives all the paths. It needs Linux. */
export async function makeExecutables(
  folder: string,
  targets: readonly Target[],
  scratch: string,
): Promise<string[]> {
  const { main, assets } = await makeBundles(scratch);
  // Only the same version of Node can pack a program for it.
  const ownNode = fetchNode(BUNDLED_NODE, process.arch, scratch);
  return targets.flatMap((target) => {
    const { os, cpu } = TARGETS[target];
    const work = mkdtempSync(join(scratch, `${target}-`));
    installPackages(work, os, cpu);
    const executable = join(folder, executableName(target));
    const licences = `${executable.replace(/\.exe$/, "")}-licenses.txt`;
    writeFileSync(licences, licenceTexts(work, ownNode));

    const output = join(work, "program.blob");
    const all = { ...assets, ...addonsIn(work), licences };
    const settings = { main, output, assets: all, disableExperimentalSEAWarning: true };
    writeFileSync(join(work, "sea.json"), JSON.stringify(settings));
    run(join(ownNode, "bin/node"), ["--experimental-sea-config", "sea.json"], { cwd: work });

    const node = join(fetchNode(BUNDLED_NODE, cpu, scratch, os), "bin");
    const isWindows = os === "win32";
    const bytes = readFileSync(join(node, isWindows ? "node.exe" : "node"));
    writeFileSync(executable, isWindows ? unsigned(bytes) : bytes);
    const postject = join(PROJECT, "node_modules/postject/dist/cli.js");
    run(
      process.execPath,
      [postject, executable, "NODE_SEA_BLOB", output, "--sentinel-fuse", FUSE],
      {},
    );
    chmodSync(executable, 0o755);
    return [executable, licences];
  });
}

function addonsIn(folder: string): Record<string, string> {
  const top = join(folder, "node_modules");
  const files = readdirSync(top, { recursive: true, encoding: "utf8" });
  const addons = files.filter((file) => file.endsWith(".node") && !file.includes("musl"));
  if (addons.length !== Object.keys(manifest.optionalDependencies).length) {
    throw new Error(`each optional package has one addon, but npm installed: ${addons.join(", ")}`);
  }
  return Object.fromEntries(
    addons.map((file) => [`addons/${basename(file).split(".")[0]}`, join(top, file)]),
  );
}

/** Node's signature would no longer fit, and Windows likes a wrong one less than none. */
function unsigned(program: Buffer): Buffer {
  const entry = program.readUInt32LE(PE_HEADER_POINTER) + PE_SIGNATURE_ENTRY;
  const start = program.readUInt32LE(entry);
  return program.fill(0, entry, entry + 8).subarray(0, start || program.length);
}
