/** One run of a restore, from its first write to its last line, however it ends. */
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { MIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { counted, jsonText } from "../../base/wording.ts";
import { DeviceGone } from "../../devices/host/device-watch.ts";
import { isCleanRestore } from "../../library/restoring.ts";
import { RestoreStopped, type Outcome } from "../../restore/destination.ts";
import { concernsAbout } from "../../restore/folder/concerns.ts";
import type { RestorePlan } from "../../restore/plan.ts";
import { ReportFile } from "../../restore/report-file.ts";
import { needsRecord, recordOf, Tally } from "../../restore/report.ts";
import {
  restoreToFolder,
  restoreToTar,
  type FolderResult,
  type Listener,
} from "../../restore/restore.ts";
import { isLogLost } from "../../restore/source.ts";
import type { Omissions } from "../../restore/walk.ts";
import { confirmDevices, forgetDevices } from "../open/watched-devices.ts";
import { ifInterrupted } from "../terminal/interruption.ts";
import { inform, isQuiet } from "../terminal/quiet.ts";
import { ClosedPipe, FailedOutput, print, say, sayLast, warn } from "../terminal/terminal.ts";
import { listFiles, rehearsalRecord } from "./listings.ts";
import type { RestoreFlags } from "./options.ts";
import { openArchive } from "./output-files.ts";
import { describeOutcome, quietLines, summaryJson, summaryLines } from "./summary.ts";

/** Left to itself, V8 lets garbage grow to several times what is in use before it collects. */
const TIGHT_HEAP = "--heap-growing-percent=50";
/** Below this size that does no harm, and saves most of the collector's time. */
const LARGE_HEAP = 72 * MIB;
const HEAP_WATCH_MS = 100;

export interface Run {
  readonly plan: RestorePlan;
  readonly devices: readonly string[];
  readonly folder: string | undefined;
  readonly workers: number | undefined;
  readonly flags: RestoreFlags;
  readonly task: Task;
}

/** Returns whether it came to its end, and met no damage. */
export async function runRestore(run: Run): Promise<boolean> {
  const { plan, flags, task } = run;
  tightenHeapOnceLarge();
  // A folder keeps its report itself, since that must cover the earlier runs too.
  const isToFolder = flags.tar === undefined && !flags["dry-run"];
  const report =
    flags.report === undefined || isToFolder ? undefined : ReportFile.open(flags.report);
  const toRecord = flags["dry-run"] ? rehearsalRecord : recordOf;
  const note = (outcome: Outcome): void => {
    if (report && needsRecord(outcome)) report.write(toRecord(outcome));
  };
  let tally: Tally | undefined;
  try {
    tally = flags["dry-run"]
      ? await listFiles(plan, flags.format === "json", note, task)
      : await copyOut(run, note);
    return tally !== undefined && isCleanRestore(plan, tally);
  } finally {
    report?.close(tally !== undefined && plan.isEverything && !flags["dry-run"], warn);
  }
}

/** Undefined if it was stopped. */
async function copyOut(run: Run, note: (outcome: Outcome) => void): Promise<Tally | undefined> {
  const { flags } = run;
  const isJson = flags.format === "json";
  const show = flags.tar === "-" ? say : print;
  const tally = new Tally();
  const onOutcome = (outcome: Outcome): void => {
    tally.add(outcome);
    note(outcome);
    if (flags.verbose) show(isJson ? jsonText(recordOf(outcome)) : describeOutcome(outcome));
  };
  confirmDevices();
  // The restore has a watch of its own, which lets a device go while the others make up for it.
  forgetDevices();
  ifInterrupted(nextStep(flags));
  let result: FolderResult;
  try {
    result = await (flags.tar === undefined ? toFolder : toArchive)(run, { onOutcome });
  } catch (error) {
    const reason = reasonToStop(error);
    if (reason === undefined) throw error;
    const files = counted(tally.written.count, "file");
    sayLast(`btrfs-doctor: stopped after ${files}: ${reason}. ${nextStep(flags)}`);
    return undefined;
  }
  const ending = {
    ...result,
    tally,
    isArchive: flags.tar !== undefined,
    logLeftOut: isLogLost(run.plan.source),
  };
  const textOf = isQuiet() && isCleanRestore(run.plan, tally) ? quietLines : summaryLines;
  const lines = isJson ? [jsonText(summaryJson(ending))] : textOf(ending);
  for (const line of lines) show(line);
  return tally;
}

function toFolder(run: Run, listener: Listener): Promise<FolderResult> {
  const { plan, devices, folder, workers, flags, task } = run;
  const options = {
    ...listener,
    overwrite: flags.overwrite,
    report: flags.report,
    spare: devices,
    workers,
    onResume: (wasInterrupted: boolean) =>
      inform(
        wasInterrupted
          ? "Continuing the restore that was interrupted here."
          : "Trying again what the last restore here could not prove.",
      ),
    onWarning: warn,
  };
  return restoreToFolder(plan, folder!, options, task);
}

async function toArchive({ plan, flags, task }: Run, listener: Listener): Promise<FolderResult> {
  const archive = openArchive(flags.tar!);
  let omissions: Omissions | undefined;
  try {
    if (archive.folder) concernsAbout(archive.folder, plan).forEach(warn);
    omissions = await restoreToTar(plan, archive.write, listener, task);
    return { ...omissions, report: flags.report, carriedOver: 0 };
  } finally {
    archive.close(omissions !== undefined);
  }
}

function nextStep({ tar }: RestoreFlags): string {
  return tar === undefined
    ? "Run the same command again to go on from there."
    : "There is no whole archive; run the command again.";
}

/** Undefined for an error that is no reason to stop and go on later. */
function reasonToStop(error: unknown): string | undefined {
  if (error instanceof ClosedPipe) return "the output was closed";
  const isKnown =
    error instanceof RestoreStopped || error instanceof DeviceGone || error instanceof FailedOutput;
  return isKnown ? error.message : undefined;
}

function tightenHeapOnceLarge(): void {
  const watch = setInterval(() => {
    if (getHeapStatistics().used_heap_size < LARGE_HEAP) return;
    setFlagsFromString(TIGHT_HEAP);
    clearInterval(watch);
  }, HEAP_WATCH_MS).unref();
}
