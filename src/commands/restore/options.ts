import type { Flags, OptionTable } from "../command.ts";
import { filesystemOptions } from "../open-filesystem.ts";

export const restoreOptions = {
  report: {
    type: "string",
    requiresArg: true,
    describe: "List what is not intact in this file, as JSON Lines",
  },
  snapshots: { alias: "s", type: "boolean", describe: "Restore snapshots too" },
  overwrite: { alias: "o", type: "boolean", describe: "Replace files that exist in OUT" },
  "ignore-errors": {
    alias: "i",
    type: "boolean",
    describe: "Go on even if a path matches nothing",
  },
  metadata: { alias: "m", type: "boolean", describe: "Owner, mode and times (always restored)" },
  symlink: { alias: "S", type: "boolean", describe: "Symlinks (always restored)" },
  xattr: { alias: "x", type: "boolean", describe: "Extended attributes (always restored)" },
  ...filesystemOptions,
} as const satisfies OptionTable;

export type RestoreFlags = Flags<typeof restoreOptions>;
