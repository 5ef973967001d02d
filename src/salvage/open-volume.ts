import type { Task } from "../base/task.ts";
import type { Device } from "../devices/device.ts";
import { Volume } from "../volume/volume.ts";
import type { OpenChoices } from "./choices.ts";
import { menders } from "./menders.ts";
import { chain } from "./strategy.ts";

export type { OpenChoices };

/** Opens a filesystem, climbing the ladder of docs/salvage.md as far as its damage demands. */
export async function openVolume(
  devices: readonly Device[],
  choices: OpenChoices,
  task: Task,
): Promise<Volume> {
  const volume = await Volume.open(devices);
  if (choices.salvage === false) return volume;
  const strategies = menders.map((make) => make(volume, task));
  volume.blocks.useRescuer(chain(volume, strategies, choices.onNotice ?? (() => {})));
  volume.loadChunks();
  return volume;
}
