/** The scripts that a single executable carries, which are the same for every system. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { build, type BuildOptions, type Plugin } from "esbuild";
import { PROJECT } from "../programs.ts";
import { WORKERS } from "../workers.js";

export interface Bundles {
  readonly main: string;
  /** Paths, by the names under which carried-files.ts asks for them. */
  readonly assets: Record<string, string>;
}

const LOADED_PACKAGE = /load(?:Optional)?Package<.*?>\(\s*"([^"]+)"/g;

const carriedFiles: Plugin = {
  name: "carried-files",
  setup(bundler) {
    const path = join(PROJECT, "scripts/executable/carried-files.ts");
    bundler.onResolve({ filter: /\/(own-files|load-package)\.ts$/ }, () => ({ path }));
  },
};

/** Each of these would look for the native code of its system, and the executable has but one. */
const addons: Plugin = {
  name: "addons",
  setup(bundler) {
    bundler.onResolve({ filter: /^@(node-rs|koromix)\// }, ({ path }) => ({
      path: /\/([^-]+)/.exec(path)![1],
      namespace: "addon",
    }));
    bundler.onLoad({ filter: /./, namespace: "addon" }, ({ path }) => ({
      contents: `module.exports = loadAddon(${JSON.stringify(path)});`,
    }));
  },
};

const COMMON: BuildOptions = {
  absWorkingDir: PROJECT,
  bundle: true,
  platform: "node",
  target: "node22",
  minifyWhitespace: true,
  logLevel: "warning",
};

/** It needs dist/, for the page. */
export async function makeBundles(folder: string): Promise<Bundles> {
  const assets: Record<string, string> = {};
  const assetAt = (name: string): string =>
    (assets[name] = join(folder, `asset-${name.replaceAll("/", "-")}`));

  const main = join(folder, "main.cjs");
  await build({
    ...COMMON,
    entryPoints: ["scripts/executable/start.ts"],
    outfile: main,
    format: "cjs",
    plugins: [carriedFiles],
    banner: {
      js: '"use strict"; const ownUrl = require("node:url").pathToFileURL(process.execPath).href;',
    },
    define: { "import.meta.url": "ownUrl" },
    supported: { "dynamic-import": false },
  });
  for (const [name, source] of Object.entries(WORKERS)) {
    await build({
      ...COMMON,
      entryPoints: [source],
      outfile: assetAt(`${name}.js`),
      format: "esm",
      plugins: [carriedFiles],
      // Or a stack trace would hold the whole script, which is its address.
      footer: { js: `//# sourceURL=${name}.js` },
    });
  }
  for (const name of loadedPackages()) {
    const contents = `module.exports = require(${JSON.stringify(name)});`;
    await build({
      ...COMMON,
      stdin: { contents, resolveDir: PROJECT },
      outfile: assetAt(`packages/${name}`),
      format: "cjs",
      plugins: [addons],
    });
  }
  for (const name of readdirSync(join(PROJECT, "dist"))) {
    if (name.startsWith("browse-page.")) assets[name] = join(PROJECT, "dist", name);
  }
  return { main, assets };
}

function loadedPackages(): Set<string> {
  const top = join(PROJECT, "src");
  const files = readdirSync(top, { recursive: true, encoding: "utf8" });
  const sources = files
    .filter((file) => file.endsWith(".ts"))
    .map((file) => readFileSync(join(top, file), "utf8"));
  return new Set(Array.from(sources.join("\n").matchAll(LOADED_PACKAGE), (match) => match[1]!));
}
