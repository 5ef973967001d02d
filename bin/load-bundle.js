// This folder is CommonJS, since starting Node's loader of ES modules takes a tenth of a short command.
const { readFileSync, statSync } = require("node:fs");
const { join } = require("node:path");
const { pathToFileURL } = require("node:url");
const { Script } = require("node:vm");

const { version, platform, arch } = process;

const folder = join(__dirname, "..", "dist");
const bundle = join(folder, "cli.js");
/** Compiling takes longer than a short command does, so the build leaves bytecode for its own Node. */
const bytecode = join(folder, `cli-${version}-${platform}-${arch}.cache`);

/**
 * Unlike `existsSync`, this sees what the process may read only through a capability.
 * @param {string} file
 */
const isBuilt = (file) => statSync(file, { throwIfNoEntry: false }) !== undefined;

/** @returns {{ script: Script, main: (words: string[]) => Promise<number> }} */
function loadBundle() {
  const cachedData = isBuilt(bytecode) ? readFileSync(bytecode) : undefined;
  const url = pathToFileURL(bundle).href;
  const script = new Script(readFileSync(bundle, "latin1"), { filename: url, cachedData });
  return { script, main: script.runInThisContext()(require, url, folder).main };
}

module.exports = { bundle, bytecode, isBuilt, loadBundle };
