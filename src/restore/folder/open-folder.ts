import { mkdirSync, realpathSync, statSync } from "node:fs";
import { exists } from "../../base/exists.ts";
import { MIB } from "../../base/numbers.ts";
import { defaultWorkerCount } from "../../base/worker-pool.ts";
import type { Destination, Job } from "../destination.ts";
import { opening } from "../host-errors.ts";
import type { RestorePlan } from "../plan.ts";
import { abilitiesOf } from "./abilities.ts";
import { concernsAbout } from "./concerns.ts";
import { FolderDestination } from "./folder-destination.ts";
import { ResumeJournal } from "./journal.ts";

/** A job below both of these is done before a worker could pay for its start. */
const SMALL_JOB = { files: 3000, bytes: 32 * MIB };

export interface FolderOptions {
  /** Replace the files that are there already. */
  readonly overwrite?: boolean;
  /** Files that are never replaced, should they lie in the folder: the images being read, say. */
  readonly spare?: readonly string[];
  /** Threads beside the calling one. By default they suit the machine and the size of the job. */
  readonly workers?: number;
  /** Hears, before any file is written, of an interrupted restore that is being continued. */
  readonly onResume?: () => void;
  /** Hears, likewise, of each reason why the folder may be a bad place. */
  readonly onWarning?: (message: string) => void;
}

export function openFolder(
  path: string,
  plan: RestorePlan,
  job: Job,
  options: FolderOptions,
): Destination {
  return opening(path, () => {
    const isNew = !exists(path);
    mkdirSync(path, { recursive: true });
    const top = realpathSync.native(path, "latin1");
    const journal = new ResumeJournal(top, plan.source.identity, isNew);
    if (journal.isResumed) options.onResume?.();
    for (const concern of concernsAbout(path, plan, journal.isResumed)) {
      options.onWarning?.(concern);
    }

    const { files, bytes } = plan.totals;
    const isSmall = files < SMALL_JOB.files && bytes < SMALL_JOB.bytes;
    const abilities = abilitiesOf(top);
    return new FolderDestination(job, {
      top,
      journal,
      overwrite: options.overwrite ?? false,
      spared: (options.spare ?? []).flatMap(
        (file) => statSync(file, { throwIfNoEntry: false }) ?? [],
      ),
      workers: options.workers ?? (isSmall ? 0 : defaultWorkerCount()),
      ...abilities,
      clones: abilities.clones && plan.snapshots,
    });
  });
}
