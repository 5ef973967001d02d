import type { Task } from "../base/task.ts";
import { openVolume, type OpenChoices } from "../salvage/open-volume.ts";
import type { Volume } from "../volume/volume.ts";
import type { Flags, OptionTable } from "./command.ts";
import { deviceOptions, openDevices } from "./open-devices.ts";

export type { OpenChoices };

/** The flags of every command that opens a filesystem. */
export const filesystemOptions = { ...deviceOptions } as const satisfies OptionTable;

export async function openFilesystem(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  task: Task,
  choices: OpenChoices = {},
): Promise<Volume> {
  return openVolume(await openDevices(paths, flags, task), choices, task);
}
