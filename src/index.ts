/** The library; see docs/library.md. It only reads devices, prints nothing and never exits. */
import type { Device, Filesystem, OpenOptions } from "./library/api.ts";
import { openForLibrary } from "./library/open.ts";

export type * from "./library/api.ts";

/**
 * Opens a filesystem from its one device, or all of them in any order: paths, or devices of the
 * caller's own. If it cannot, the error's message is the sentence that the command would print.
 */
export function open(
  devices: string | URL | Device | readonly (string | URL | Device)[],
  options: OpenOptions = {},
): Promise<Filesystem> {
  return openForLibrary([devices].flat(), options);
}
