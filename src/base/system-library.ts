import { loadOptionalPackage } from "./load-package.ts";

/** Takes the function's prototype in C, and throws if the library lacks it. */
export type Declare = (prototype: string) => (...parameters: unknown[]) => unknown;

/**
 * What `bind` makes of a library, if the system has it and koffi can reach it. Without a library,
 * the functions are those that Node itself exports.
 */
export function bindLibrary<Bound>(
  library: { name: string; version: number } | undefined,
  bind: (declare: Declare) => Bound | undefined,
): Bound | undefined {
  // Windows has none of them, and would look in the current folder.
  if (process.platform === "win32") return undefined;
  const koffi = loadOptionalPackage<typeof import("koffi")>("koffi");
  try {
    const loaded = koffi?.load(library ? fileName(library.name, library.version) : null);
    return loaded && bind((prototype) => loaded.func(prototype));
  } catch {
    return undefined;
  }
}

function fileName(name: string, version: number): string {
  return process.platform === "darwin" ? `${name}.${version}.dylib` : `${name}.so.${version}`;
}
