/** What `ulimit -v` and `node --jitless` take away. */
import { readFileSync } from "node:fs";

/** V8 ends the whole process if it finds no addresses for a thread. Only Linux tells. */
export function hasAddressLimit(): boolean {
  try {
    return /^Max address space +\d/m.test(readFileSync("/proc/self/limits", "latin1"));
  } catch {
    return false;
  }
}

/** What to tell the user, if the error says only that WebAssembly cannot run here. */
export function explainLackOfWasm(error: unknown): string | undefined {
  if (!(error instanceof Error) || !error.message.includes("WebAssembly")) return undefined;
  if (!("WebAssembly" in globalThis)) {
    return "this needs WebAssembly, which Node lacks here; run it without --jitless";
  }
  return error instanceof RangeError && error.message.includes("memory")
    ? 'this needs WebAssembly, for which Node found no memory; lift any limit with "ulimit -v unlimited"'
    : undefined;
}
