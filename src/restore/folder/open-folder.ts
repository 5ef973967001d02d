import { mkdirSync, realpathSync, statSync, type Stats } from "node:fs";
import { exists } from "../../base/exists.ts";
import { MIB } from "../../base/numbers.ts";
import { defaultWorkerCount } from "../../base/worker-pool.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import type { Entry } from "../../files/namespace.ts";
import type { Destination, Job } from "../destination.ts";
import { opening } from "../host-errors.ts";
import type { RestorePlan } from "../plan.ts";
import { abilitiesOf } from "./abilities.ts";
import { concernsAbout } from "./concerns.ts";
import { FolderDestination } from "./folder-destination.ts";
import { makeWritable } from "./host-folder.ts";
import { Records, type RecordOptions } from "./records/records.ts";
import { statusAt } from "./restored-file.ts";

/** A job below both of these is done before a worker could pay for its start. */
const SMALL_JOB = { files: 3000, bytes: 32 * MIB };

export interface FolderOptions extends RecordOptions {
  /** Replace the files that are there already, unless with a worse one. */
  readonly overwrite?: boolean;
  /** Files that are never replaced, should they lie in the folder: the images being read, say. */
  readonly spare?: readonly string[];
  /** Threads beside the calling one. By default they suit the machine and the size of the job. */
  readonly workers?: number;
  /** Hears, before any file is written, that an earlier run is being continued, and how that ended. */
  readonly onResume?: (wasInterrupted: boolean) => void;
}

export interface OpenFolder {
  readonly destination: Destination;
  readonly records: Records;
}

export function openFolder(
  path: string,
  plan: RestorePlan,
  job: Job,
  options: FolderOptions,
): OpenFolder {
  return opening(path, () => {
    const isNew = !exists(path);
    mkdirSync(path, { recursive: true });
    const top = realpathSync.native(path, "latin1");
    const existing = statusAt(top);
    const madeTop = isNew || hasTimeOf(plan.source.namespace.root(), existing);
    if (madeTop) makeWritable({ name: "", address: top, existing });
    const records = new Records(top, { isNew, madeTop }, plan, job, options);
    const { runs, isLastDone } = records.journal.earlier;
    if (runs.length > 0) options.onResume?.(!isLastDone);
    for (const concern of concernsAbout(path, plan, runs.length > 0)) options.onWarning?.(concern);

    const { files, bytes } = plan.totals;
    const isSmall = files < SMALL_JOB.files && bytes < SMALL_JOB.bytes;
    const destination = new FolderDestination(job, {
      top,
      records,
      source: plan.scope.source,
      takesSnapshots: plan.scope.snapshots,
      overwrite: options.overwrite ?? false,
      spared: [options.spare ?? [], options.report ?? []]
        .flat()
        .filter((file) => !isRawDisk(file))
        .flatMap((file) => statSync(file, { throwIfNoEntry: false }) ?? []),
      workers: options.workers ?? (isSmall ? 0 : defaultWorkerCount()),
      ...abilitiesOf(top),
    });
    return { destination, records };
  });
}

/** Only a restore gives a folder the source's time, and with it a mode that may forbid writing. */
function hasTimeOf({ inode: { attributes } }: Entry, folder: Stats | undefined): boolean {
  if (!attributes || !folder) return false;
  const { seconds, nanoseconds } = attributes.modified;
  return Math.abs(folder.mtimeMs - seconds * 1000 - nanoseconds / 1e6) < 1;
}
