import { readFileSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { Script } from "node:vm";

const { version, platform, arch } = process;

export const bundle = new URL("../dist/cli.js", import.meta.url);
/** Compiling takes longer than a short command does, so the build leaves bytecode for its own Node. */
export const bytecode = new URL(`cli-${version}-${platform}-${arch}.cache`, bundle);

/**
 * Unlike `existsSync`, this sees what the process may read only through a capability.
 * @param {URL} file
 */
export const isBuilt = (file) => statSync(file, { throwIfNoEntry: false }) !== undefined;

/** @returns {{ script: Script, main: (words: string[]) => Promise<number> }} */
export function loadBundle() {
  const cachedData = isBuilt(bytecode) ? readFileSync(bytecode) : undefined;
  const script = new Script(readFileSync(bundle, "latin1"), { filename: bundle.href, cachedData });
  const folder = fileURLToPath(new URL(".", bundle));
  return {
    script,
    main: script.runInThisContext()(createRequire(bundle), bundle.href, folder).main,
  };
}
