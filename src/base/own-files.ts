/** The program's other files, in dist/. A single executable has its own form of this module. */
import { readFileSync } from "node:fs";

/** A worker's entry point, by its name in scripts/build.js. */
export function workerScript(name: string): URL {
  return placeOf(`${name}.js`);
}

export function readOwnFile(name: string): Buffer {
  return readFileSync(placeOf(name));
}

/** The sources use the built files too. */
function placeOf(name: string): URL {
  const folder = import.meta.url.endsWith(".ts") ? "../../dist" : ".";
  return new URL(`${folder}/${name}`, import.meta.url);
}
