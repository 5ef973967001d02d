import type { Device } from "../../devices/device.ts";
import { SourceGuard, type Output } from "../../devices/host/source-guard.ts";
import type { Flags, OptionTable } from "../cli/command.ts";

export const scanIndexOptions = {
  "scan-index": {
    type: "string",
    requiresArg: true,
    describe: "Save any scan in this file, and resume from it",
  },
  force: {
    type: "boolean",
    describe: "Write onto the source itself, though that can destroy what is sought",
  },
} as const satisfies OptionTable;

/** Keeps the scan index, and whatever else the command writes, off the source. */
export function guardOutputs(
  devices: readonly Device[],
  { "scan-index": index, force }: Flags<typeof scanIndexOptions>,
  outputs: readonly Output[] = [],
): SourceGuard {
  const guard = new SourceGuard(devices);
  const own = index === undefined ? [] : [{ what: "the scan index", path: index }];
  if (!force) guard.willWrite([...outputs, ...own]);
  return guard;
}
