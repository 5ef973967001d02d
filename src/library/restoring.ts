/** A restore as both the command and the library go about it. */
import type { Task } from "../base/task.ts";
import { hidesFiles } from "../devices/accident.ts";
import { planRestore, type RestorePlan, type Wishes } from "../restore/plan.ts";
import type { Tally } from "../restore/report.ts";
import {
  isLogLost,
  openSource,
  warningsAbout,
  type Source,
  type SourceOptions,
} from "../restore/source.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";

export interface RestoreRequest extends SourceOptions, Wishes {
  readonly onWarning?: (message: string) => void;
}

/** Writes nothing. What to do about paths that match nothing is up to the caller. */
export async function prepareRestore(
  volume: SalvagedVolume,
  request: RestoreRequest,
  task: Task,
): Promise<RestorePlan> {
  const source = await openSource(volume, request, task);
  for (const warning of warningsAbout(source)) request.onWarning?.(warning);
  return planRestore(source, request, task);
}

export function isCleanRestore({ source }: Pick<RestorePlan, "source">, tally: Tally): boolean {
  return tally.troubled === 0 && !isPartial(source);
}

/** Whether files or changes may be missing, although nothing that is there shows it. */
export function isPartial(source: Source): boolean {
  return isLogLost(source) || source.files.volume.accidents.some(hidesFiles);
}
