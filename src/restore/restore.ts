/**
 * Carries out a plan. Damage never stops a restore; a destination that takes no more, or a device
 * that has gone away, does so with RestoreStopped or DeviceGone.
 */
import type { Task } from "../base/task.ts";
import type { Entry } from "../files/namespace.ts";
import type { Destination, Job, Outcome } from "./destination.ts";
import { openFolder, type FolderOptions } from "./folder/open-folder.ts";
import { HardLinks } from "./hard-links.ts";
import type { RestorePlan } from "./plan.ts";
import { TarDestination } from "./tar/tar-destination.ts";
import type { Omissions } from "./walk.ts";

/** Each file counts this much towards progress besides its data, for the time that making it takes. */
const FILE_WEIGHT = 256;

export interface Listener {
  /** Hears of each file and folder once it is done, a folder after all that it holds. */
  readonly onOutcome: (outcome: Outcome) => void;
}

/** Makes the folder if need be, and continues an interrupted restore in it. */
export function restoreToFolder(
  plan: RestorePlan,
  path: string,
  options: FolderOptions & Listener,
  task: Task,
): Promise<Omissions> {
  return carryOut(plan, (job) => openFolder(path, plan, job, options), options, task);
}

/** Gives a pax archive to `write`, which must be done with the bytes when it returns. */
export function restoreToTar(
  plan: RestorePlan,
  write: (bytes: Uint8Array) => void,
  listener: Listener,
  task: Task,
): Promise<Omissions> {
  return carryOut(plan, (job) => new TarDestination(write, job), listener, task);
}

/** Writes nothing and reads no data, so its verdicts tell only what the metadata shows. */
export function rehearseRestore(
  plan: RestorePlan,
  listener: Listener,
  task: Task,
): Promise<Omissions> {
  const open = ({ content, record }: Job): Destination => {
    const leave = (entry: Entry): void => record({ entry, path: entry.path, losses: [] });
    const add = async (entry: Entry): Promise<void> => {
      for (const { start, end } of content.slices(entry)) task.advance(end - start);
      leave(entry);
    };
    return { enter: () => {}, leave, add };
  };
  return carryOut(plan, open, listener, task, "Listing");
}

async function carryOut(
  plan: RestorePlan,
  open: (job: Job) => Destination,
  { onOutcome }: Listener,
  task: Task,
  stage = "Restoring",
): Promise<Omissions> {
  const { namespace, watch } = plan.source;
  const hardLinks = new HardLinks();
  const record = (outcome: Outcome): void => {
    hardLinks.note(outcome);
    onOutcome(outcome);
  };
  watch.check();
  const destination = open({ content: namespace.content, watch, task, record });
  const walk = plan.walk();
  task.begin(stage, plan.totals.bytes + plan.totals.files * FILE_WEIGHT);
  try {
    for (const step of walk.steps()) {
      if (step.kind === "file") {
        if (hardLinks.isUnderWay(step.entry)) await destination.settle?.();
        await destination.add(step.entry, hardLinks.take(step.entry));
        task.advance(FILE_WEIGHT);
      } else if (step.kind !== "pass") {
        await destination[step.kind](step.entry);
      }
      if (task.due) await task.pause();
    }
    await destination.settle?.();
  } finally {
    await destination.close?.();
  }
  return walk.omissions;
}
