/** One mount, from when it appears to its last line, however it ends. */
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { counted, displayName, formatCount, shellWord } from "../../base/wording.ts";
import { isPartial } from "../../library/restoring.ts";
import { KernelMount } from "../../mount/kernel-mount.ts";
import { MountedFiles } from "../../mount/mounted-files.ts";
import { Reporter } from "../../mount/reporter.ts";
import type { Served } from "../../mount/requests.ts";
import { Session } from "../../mount/session.ts";
import type { Space } from "../../mount/stat.ts";
import { RestoreStopped, type Outcome } from "../../restore/destination.ts";
import type { Source } from "../../restore/source.ts";
import { describeBug } from "../cli/bug-report.ts";
import { Exit, type ExitCode } from "../cli/command.ts";
import { describeCaveats, displayPath, MAY_LACK_FILES } from "../restore/summary.ts";
import { ifInterrupted, Interrupted } from "../terminal/interruption.ts";
import { sayLast } from "../terminal/terminal.ts";
import { MountReport } from "./mount-report.ts";

const MOST_BUGS_SHOWN = 10;
/** These are no bugs. */
const ENDINGS = [StartError, RestoreStopped, Interrupted];

export interface MountRun {
  readonly source: Source;
  readonly space: Space;
  readonly folder: string;
  readonly report: string | undefined;
  readonly bestEffort: boolean | undefined;
  readonly allowOther: boolean;
  readonly task: Task;
}

export async function runMount(run: MountRun): Promise<ExitCode> {
  const { source, space, folder, bestEffort, allowOther, task } = run;
  const report = run.report === undefined ? undefined : new MountReport(run.report);
  const witness = new Reporter(source.watch, {
    onNamed: (outcome) => sayLast(describeFinding(outcome)),
    onRecord: report?.add,
  });
  const files = new MountedFiles(source.namespace, { bestEffort, witness }, task);
  const bugs = new Set<string>();
  const endIfHungUp = catchHangUp();
  try {
    await serve(folder, { files, space, checksAccess: allowOther, onFault: noteIn(bugs) }, task);
    sayLast(summaryOf(witness, run.report));
    if (isPartial(source)) sayLast(MAY_LACK_FILES);
  } catch (error) {
    throw error instanceof RestoreStopped ? new StartError(`stopped: ${error.message}`) : error;
  } finally {
    await report?.close();
    endIfHungUp();
  }
  if (bugs.size > 0) return Exit.USAGE;
  const isQuiet = witness.damagedCount + witness.doubtedCount === 0;
  return isQuiet && !isPartial(source) ? Exit.OK : Exit.DAMAGE;
}

/** Ctrl-C is as good an end as `umount`. */
async function serve(folder: string, served: Served, task: Task): Promise<void> {
  task.begin("");
  await task.pause();
  const kernel = await KernelMount.at(folder, served.checksAccess);
  try {
    ifInterrupted("The mount has ended.");
    sayLast(welcome(folder, served));
    await new Session(kernel, served).run(task);
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
  } finally {
    await kernel.close();
    served.files.releaseAll();
  }
}

/**
 * Has a closed terminal end the mount in order. The function that it gives then dies of the signal
 * after all, since Node aborts if it exits with its terminal gone.
 */
function catchHangUp(): () => void {
  let hasHungUp = false;
  const hangUp = (): void => {
    if (!hasHungUp) process.kill(process.pid, "SIGTERM");
    hasHungUp = true;
  };
  process.on("SIGHUP", hangUp);
  return () => {
    process.off("SIGHUP", hangUp);
    if (hasHungUp) process.kill(process.pid, "SIGHUP");
  };
}

function welcome(folder: string, { checksAccess }: Served): string {
  const isRoot = process.getuid!() === 0;
  const unmount = `${isRoot ? "umount" : "fusermount3 -u"} ${shellWord(folder)}`;
  const line = `Mounted at ${displayName(folder)}, read-only. End it with Ctrl-C, or: ${unmount}`;
  const isShutOut = isRoot && process.env.SUDO_USER && !checksAccess;
  return isShutOut ? `${line}\nOnly root can enter it; --allow-other lets others in.` : line;
}

/** A bug costs one request. A failure of the host, such as a device that has gone, ends the mount. */
function noteIn(bugs: Set<string>): Served["onFault"] {
  return (error) => {
    if (ENDINGS.some((kind) => error instanceof kind)) throw error;
    const text = describeBug(error);
    if (bugs.has(text) || bugs.size >= MOST_BUGS_SHOWN) return;
    bugs.add(text);
    sayLast(`btrfs-doctor: ${text}\nOne request has failed for it, and the mount goes on.`);
  };
}

function describeFinding({ entry: { verdict }, path }: Outcome): string {
  return `${verdict.status}: ${displayPath(path)}: ${describeCaveats(verdict)}`;
}

function summaryOf({ damagedCount, doubtedCount }: Reporter, report?: string): string {
  if (damagedCount + doubtedCount === 0) return "Unmounted. Nothing that was read showed damage.";
  const damaged = `${counted(damagedCount, "entry", "entries")} damaged or lost`;
  const listed = report === undefined ? "" : ` All are listed in ${displayName(report)}.`;
  return `Unmounted. Of what was read: ${damaged}, ${formatCount(doubtedCount)} in doubt.${listed}`;
}
