// Installs the dependencies if they are missing or out of date, then bundles src/ into dist/.
// This is plain JavaScript because it runs before anything is installed.
import { execFileSync, execSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { WORKERS } from "./workers.js";

const NOTICE =
  "// Holds chalk, yargs and the packages that yargs needs, under the MIT and ISC licences.\n" +
  "// They are installed with btrfs-doctor too, each with its licence and its authors.";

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

const { build, transform } = await import("esbuild");
const { linked, withConstants } = await import("./link.js");
rmSync("dist", { recursive: true, force: true });
/** @type {import("esbuild").BuildOptions} */
const common = {
  bundle: true,
  platform: "node",
  target: "node20",
  format: "esm",
  outdir: "dist",
  logLevel: "warning",
};

mkdirSync("dist");
const plain = await build({
  ...common,
  entryPoints: { index: "src/index.ts", ...WORKERS },
  write: false,
});
for (const { path, text } of plain.outputFiles) writeFileSync(path, withConstants(text));

// The page of `browse`, which only its server reads.
await build({
  entryPoints: ["main.tsx", "styles/page.css", "page.html", "icon.svg"].map((file) => ({
    in: `src/browse/page/${file}`,
    out: "browse-page",
  })),
  outdir: "dist",
  loader: { ".html": "copy", ".svg": "copy" },
  banner: { js: `/* Holds Preact.\n\n${readFileSync("node_modules/preact/LICENSE", "utf8")}*/` },
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  logLevel: "warning",
});

// The command is one function, for bin/load-bundle.js to call. It takes in the packages that are
// imported; those that `loadPackage` loads stay outside.
const split = await build({
  ...common,
  entryPoints: ["src/commands/main.ts"],
  splitting: true,
  define: { "import.meta.url": "bundleUrl" },
  write: false,
});
const modules = new Map(split.outputFiles.map(({ path, text }) => [`./${basename(path)}`, text]));
const command = await transform(linked(modules, "./main.js"), {
  minifyWhitespace: true,
  target: "node20",
});
writeFileSync("dist/cli.js", `${NOTICE}\n${command.code}`);
execFileSync(process.execPath, ["--import=tsx", "scripts/write-bytecode.ts"], {
  stdio: ["ignore", "ignore", 2],
});

// The public types name no others, so their declarations need no type check of the rest.
const { default: typescript } = await import("typescript");
for (const [name, source] of Object.entries({ index: "src/index.ts", api: "src/library/api.ts" })) {
  const { outputText } = typescript.transpileDeclaration(readFileSync(source, "utf8"), {});
  writeFileSync(`dist/${name}.d.ts`, outputText.replaceAll("./library/api.ts", "./api.js"));
}
