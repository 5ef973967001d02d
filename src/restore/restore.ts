/**
 * Carries out a plan. Damage never stops a restore; a destination that takes no more, or a device
 * that has gone away, does so with RestoreStopped or DeviceGone.
 */
import { join } from "node:path";
import type { Task } from "../base/task.ts";
import type { Entry } from "../files/namespace.ts";
import type { Destination, Job, Outcome } from "./destination.ts";
import { openFolder, type FolderOptions, type OpenFolder } from "./folder/open-folder.ts";
import { HardLinks } from "./hard-links.ts";
import type { RestorePlan } from "./plan.ts";
import { TarDestination } from "./tar/tar-destination.ts";
import type { Omissions } from "./walk.ts";

/** Each file counts this much towards progress besides its data, for the time that making it takes. */
const FILE_WEIGHT = 256;

export interface Listener {
  /**
   * Hears of each file and folder once it is done. A folder comes after all that it holds, but for
   * files that met a failing disk's bad area, and those that only earlier runs tell of.
   */
  readonly onOutcome: (outcome: Outcome) => void;
}

export interface FolderResult extends Omissions {
  /** The path of the report, if there is one. */
  readonly report: string | undefined;
  /** How many of the outcomes are those of earlier runs, for paths that this one did not take. */
  readonly carriedOver: number;
}

/** Makes the folder if need be, and improves on what earlier runs left in it. */
export async function restoreToFolder(
  plan: RestorePlan,
  path: string,
  options: FolderOptions & Listener,
  task: Task,
): Promise<FolderResult> {
  let folder!: OpenFolder;
  const open = (job: Job): Destination =>
    (folder = openFolder(path, plan, job, options)).destination;
  const omissions = await carryOut(plan, open, options, task);
  const { ownReport, carriedOver } = folder.records;
  return {
    ...omissions,
    carriedOver,
    report: options.report ?? (ownReport && join(path, ownReport)),
  };
}

/** Gives a pax archive to `write`, which must be done with the bytes when it returns. */
export function restoreToTar(
  plan: RestorePlan,
  write: (bytes: Uint8Array) => void,
  listener: Listener,
  task: Task,
): Promise<Omissions> {
  return carryOut(
    plan,
    (job) => new TarDestination(write, job, plan.scope.snapshots),
    listener,
    task,
  );
}

/** Writes nothing and reads no data, so its verdicts tell only what the metadata shows. */
export function rehearseRestore(
  plan: RestorePlan,
  listener: Listener,
  task: Task,
): Promise<Omissions> {
  const open = ({ content, record }: Job): Destination => {
    const leave = (entry: Entry): void => record({ entry, path: entry.path, losses: [] });
    const add = (entry: Entry): void => {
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
  watch.check();
  const links = new HardLinks();
  const destination = open({ content: namespace.content, watch, links, task, record: onOutcome });
  const walk = plan.walk();
  task.begin(stage, plan.totals.bytes + plan.totals.files * FILE_WEIGHT);
  try {
    for (const step of walk.steps()) {
      if (step.kind !== "pass") {
        const waiting = destination[step.kind === "file" ? "add" : step.kind](step.entry);
        if (waiting) await waiting;
        if (step.kind === "file") task.advance(FILE_WEIGHT);
      }
      if (task.due) await task.pause();
    }
  } finally {
    await destination.close?.();
  }
  return walk.omissions;
}
