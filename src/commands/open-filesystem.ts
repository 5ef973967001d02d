import type { Task } from "../base/task.ts";
import { Volume } from "../volume/volume.ts";
import type { Flags, OptionTable } from "./command.ts";
import { deviceOptions, openDevices } from "./open-devices.ts";

/** The flags of every command that opens a filesystem. */
export const filesystemOptions = { ...deviceOptions } as const satisfies OptionTable;

/** Where the user wants opening to start, in place of the best superblock and its roots. */
export interface OpenChoices {
  /** Which superblock copy: 0, 1 or 2. */
  readonly superblock?: number;
  /** Use the newest usable backup root. */
  readonly backup?: boolean;
  readonly treeRoot?: number;
  readonly chunkRoot?: number;
}

export async function openFilesystem(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  task: Task,
  choices: OpenChoices = {},
): Promise<Volume> {
  void choices;
  return Volume.open(await openDevices(paths, flags, task));
}
