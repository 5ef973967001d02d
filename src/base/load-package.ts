import { createRequire } from "node:module";

const require = createRequire(import.meta.url);

/** Loads a dependency on first use, so that commands which do not need it do not pay for it. */
export function loadPackage<Exports>(name: string): Exports {
  return require(name) as Exports;
}

/** Loads a native dependency, which may be absent or not built for this platform. */
export function loadOptionalPackage<Exports>(name: string): Exports | undefined {
  try {
    return loadPackage<Exports>(name);
  } catch {
    return undefined;
  }
}
