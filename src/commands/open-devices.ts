import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import type { Device } from "../devices/device.ts";
import { FileDevice } from "../devices/file-device.ts";
import type { Flags, OptionTable } from "./command.ts";

/** The flags of every command that reads devices. */
export const deviceOptions = {} as const satisfies OptionTable;

/** Opens what the user named, read-only. */
export async function openDevices(
  paths: readonly string[],
  flags: Flags<typeof deviceOptions>,
  task: Task,
): Promise<Device[]> {
  if (paths.length === 0) throw new StartError("name the devices or image files of the filesystem");
  void [flags, task];
  return [...new Set(paths)].map((path) => FileDevice.open(path));
}
