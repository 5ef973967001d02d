import type { Task } from "../../base/task.ts";
import type { Output } from "../../devices/host/source-guard.ts";
import { earlierFilesystems } from "../../salvage/accidents/formatted.ts";
import type { OpenChoices } from "../../salvage/choices.ts";
import { openVolume, type SalvagedVolume } from "../../salvage/open-volume.ts";
import type { Flags, OptionTable } from "../cli/command.ts";
import { say, warn } from "../terminal/terminal.ts";
import { sayAccidents, type Opening } from "./accident-advice.ts";
import { guardOutputs, scanIndexOptions } from "./guard-outputs.ts";
import { deviceOptions, openDevices } from "./open-devices.ts";

/** The flags of every command that opens a filesystem. */
export const filesystemOptions = {
  ...deviceOptions,
  ...scanIndexOptions,
  "no-salvage": { type: "boolean", describe: "Mend nothing and scan nothing, as a mount would" },
} as const satisfies OptionTable;

export interface CommandChoices extends OpenChoices {
  /** What the command will write. */
  readonly outputs?: readonly Output[];
  /** Whether it asks for deleted files or older trees from the start. */
  readonly seeksRemains?: boolean;
}

export function openingOf(paths: readonly string[], flags: Opening["flags"]): Opening {
  return { paths, flags, options: filesystemOptions };
}

/** Every file that the user named to be read. A mapfile may come as DEVICE=MAP. */
export function inputsOf(
  paths: readonly string[],
  { mapfile = [], header = [], ...flags }: Flags<typeof filesystemOptions>,
): string[] {
  const maps = mapfile.flatMap((each) => [each, ...each.split(/=(.*)/s, 2)]);
  return [paths, maps, header, flags["key-file"] ?? [], flags["scan-index"] ?? []].flat();
}

/** Says what has happened to the disks. */
export async function openFilesystem(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  task: Task,
  choices: CommandChoices = {},
): Promise<SalvagedVolume> {
  const volume = await openForDiagnosis(paths, flags, task, choices);
  sayAccidents([...volume.accidents, ...earlierFilesystems(volume)], openingOf(paths, flags));
  return volume;
}

/** Leaves it to the diagnosis to say that. */
export async function openForDiagnosis(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  task: Task,
  choices: CommandChoices = {},
): Promise<SalvagedVolume> {
  const devices = await openDevices(paths, flags, task);
  const { onRemains } = guardOutputs(devices, flags, choices.outputs);
  if (choices.seeksRemains) onRemains();
  const common: OpenChoices = {
    fsid: flags.fsid,
    scanIndex: flags["scan-index"],
    salvage: !flags["no-salvage"],
    onNotice(notice) {
      say(`salvage: ${notice}`);
      onRemains();
    },
    onScan: onRemains,
    onWarning: warn,
  };
  const volume = await openVolume(devices, { ...common, ...choices }, task);
  // What else lies on the disk may be mounted, and takes all of this filesystem for free space.
  if (volume.accidents.some(({ claim }) => claim)) onRemains();
  return volume;
}
