// Installs the dependencies if they are missing or out of date, then bundles src/ into dist/.
// This is plain JavaScript because it runs before anything is installed.
import { execSync } from "node:child_process";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

/** @param {string} path @returns {number} */
function modifiedAt(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

if (modifiedAt("node_modules/.package-lock.json") < modifiedAt("package-lock.json")) {
  // A global install from git passes its own settings down to here.
  const here = "--global=false --location=project --prefix=. --dry-run=false";
  execSync(`npm ci --include=dev --ignore-scripts ${here}`, { stdio: ["ignore", 2, 2] });
}

const { build } = await import("esbuild");
rmSync("dist", { recursive: true, force: true });
await build({
  entryPoints: {
    index: "src/index.ts",
    cli: "src/commands/main.ts",
    "scrub-worker": "src/fsck/data/worker.ts",
    "restore-worker": "src/restore/folder/worker.ts",
  },
  outdir: "dist",
  bundle: true,
  splitting: true,
  packages: "external",
  format: "esm",
  platform: "node",
  target: "node20",
  logLevel: "warning",
});

// The public types name no others, so their declarations need no type check of the rest.
const { default: typescript } = await import("typescript");
const { outputText } = typescript.transpileDeclaration(readFileSync("src/index.ts", "utf8"), {});
writeFileSync("dist/index.d.ts", outputText);
