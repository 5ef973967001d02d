/** The library; see docs/library.md. It only reads devices, prints nothing and never exits. */
import type { Device, Filesystem, OpenOptions } from "./library/api.ts";
import { openForLibrary } from "./library/open.ts";

export type * from "./library/api.ts";

/** Opens a filesystem from all its devices, in any order: paths, or devices of the caller's own. */
export function open(
  devices: readonly (string | Device)[],
  options: OpenOptions = {},
): Promise<Filesystem> {
  return openForLibrary(devices, options);
}
