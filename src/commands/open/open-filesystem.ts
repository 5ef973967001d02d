import type { Task } from "../../base/task.ts";
import type { OpenChoices } from "../../salvage/choices.ts";
import { openVolume, type SalvagedVolume } from "../../salvage/open-volume.ts";
import type { Flags, OptionTable } from "../cli/command.ts";
import { say, warn } from "../terminal/terminal.ts";
import { sayAccidents, type Opening } from "./accident-advice.ts";
import { deviceOptions, openDevices } from "./open-devices.ts";

/** The flags of every command that opens a filesystem. */
export const filesystemOptions = {
  ...deviceOptions,
  "scan-index": {
    type: "string",
    requiresArg: true,
    describe: "Save any scan in this file, and resume from it",
  },
  "no-salvage": { type: "boolean", describe: "Mend nothing and scan nothing, as a mount would" },
} as const satisfies OptionTable;

export function openingOf(paths: readonly string[], flags: Opening["flags"]): Opening {
  return { paths, flags, options: filesystemOptions };
}

/** Says what has happened to the disks. */
export async function openFilesystem(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  task: Task,
  choices: OpenChoices = {},
): Promise<SalvagedVolume> {
  const volume = await openForDiagnosis(paths, flags, task, choices);
  sayAccidents(volume.accidents, openingOf(paths, flags));
  return volume;
}

/** Leaves it to the diagnosis to say that. */
export async function openForDiagnosis(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  task: Task,
  choices: OpenChoices = {},
): Promise<SalvagedVolume> {
  const devices = await openDevices(paths, flags, task);
  return openVolume(devices, { ...salvageChoicesOf(flags), ...choices }, task);
}

function salvageChoicesOf(flags: Flags<typeof filesystemOptions>): OpenChoices {
  return {
    fsid: flags.fsid,
    scanIndex: flags["scan-index"],
    salvage: !flags["no-salvage"],
    onNotice: (notice) => say(`salvage: ${notice}`),
    onWarning: warn,
  };
}
