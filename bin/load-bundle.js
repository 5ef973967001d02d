import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { Script } from "node:vm";

const { version, platform, arch } = process;

export const bundle = new URL("../dist/cli.js", import.meta.url);
/** Compiling takes longer than a short command does, so the build leaves bytecode for its own Node. */
export const bytecode = new URL(`cli-${version}-${platform}-${arch}.cache`, bundle);

/** @returns {{ script: Script, main: (words: string[]) => Promise<number> }} */
export function loadBundle() {
  const cachedData = existsSync(bytecode) ? readFileSync(bytecode) : undefined;
  const script = new Script(readFileSync(bundle, "latin1"), { filename: bundle.href, cachedData });
  const folder = fileURLToPath(new URL(".", bundle));
  return {
    script,
    main: script.runInThisContext()(createRequire(bundle), bundle.href, folder).main,
  };
}
