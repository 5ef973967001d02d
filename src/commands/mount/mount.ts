import { setFlagsFromString } from "node:v8";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { counted, displayName, formatCount, shellWord } from "../../base/wording.ts";
import { Inspection } from "../../inspect/inspection.ts";
import { Findings } from "../../mount/findings.ts";
import { checkFuse, KernelMount } from "../../mount/kernel-mount.ts";
import { MountedFiles } from "../../mount/mounted-files.ts";
import type { Served } from "../../mount/requests.ts";
import { Session } from "../../mount/session.ts";
import { spaceOf } from "../../mount/stat.ts";
import { findStrays, salvageTrees } from "../../mount/survey.ts";
import { RestoreStopped, type Outcome } from "../../restore/destination.ts";
import { isLogLost, openSource, warningsAbout } from "../../restore/source.ts";
import { describeBug } from "../cli/bug-report.ts";
import { defineCommand, Exit, type OptionTable } from "../cli/command.ts";
import { warnIfMounted } from "../open/mounted-devices.ts";
import { filesystemOptions, openFilesystem } from "../open/open-filesystem.ts";
import { confirmDevices, forgetDevices } from "../open/watched-devices.ts";
import { openChoicesOf, sourceOptions, sourceOptionsOf } from "../restore/options.ts";
import { refuseIfSource } from "../restore/output-files.ts";
import { describeCaveats, displayPath } from "../restore/summary.ts";
import { ifInterrupted, Interrupted } from "../terminal/interruption.ts";
import { loggingTask } from "../terminal/progress.ts";
import { sayLast, warn } from "../terminal/terminal.ts";
import { mountPointAt } from "./mount-point.ts";
import { MountReport } from "./mount-report.ts";

const MOST_BUGS_SHOWN = 10;
/** A mount lasts, and all that a request allocates is garbage at once. */
const SMALL_HEAP = "--semi-space-growth-factor=1 --heap-growing-percent=25";

const options = {
  report: {
    type: "string",
    requiresArg: true,
    describe: "List what is read and not proven intact in this file, as JSON Lines",
  },
  "best-effort": {
    type: "boolean",
    describe: "Give damaged bytes as restore would write them, and not an I/O error",
  },
  "allow-other": {
    type: "boolean",
    describe: "Let other users in, as the files' owners, modes and ACLs allow",
  },
  ...sourceOptions,
  ...filesystemOptions,
} as const satisfies OptionTable;

export const mount = defineCommand({
  name: "mount",
  operands: "DEV... MOUNTPOINT",
  summary: "Show the files in a folder, read-only and verified, until Ctrl-C",
  options,
  examples: [
    ["disk.img mnt/", "Look at all files with your own tools"],
    ["--subvolume home --report report.jsonl disk.img mnt/", "One subvolume, with a report"],
  ],
  async run(operands, flags) {
    if (operands.length < 2) throw new StartError("name the devices, then the folder to mount at");
    const [devices, path] = [operands.slice(0, -1), operands.at(-1)!];
    const choices = { ...sourceOptionsOf(flags), snapshots: true };
    const needed = [devices, flags.report ?? [], flags["scan-index"] ?? []].flat();
    const folder = mountPointAt(path, needed);
    if (flags.report !== undefined) refuseIfSource(flags.report, "report", devices);
    checkFuse();

    warnIfMounted(devices);
    setFlagsFromString(SMALL_HEAP);
    ifInterrupted("Nothing was mounted.");
    const task = loggingTask();
    const volume = await openFilesystem(devices, flags, task, openChoicesOf(flags));
    const source = await openSource(volume, choices, task);
    warningsAbout(source).forEach(warn);
    const report = flags.report === undefined ? undefined : new MountReport(flags.report);
    const witness = new Findings(source.watch, {
      onNamed: (outcome) => sayLast(describeFinding(outcome)),
      onRecord: report?.add,
    });
    const bestEffort = flags["best-effort"];
    const files = new MountedFiles(source.namespace, { bestEffort, witness }, task);
    const bugs = new Set<string>();
    try {
      if (!flags["no-salvage"]) await salvageTrees(volume, task);
      await findStrays(source.namespace, task);
      const space = spaceOf(new Inspection(volume, task));
      confirmDevices();
      // The source has a watch of its own, which lets a device go while the others make up for it.
      forgetDevices();
      const checksAccess = !!flags["allow-other"];
      await serve(folder, { files, space, checksAccess, onFault: noteIn(bugs) }, task);
    } catch (error) {
      throw error instanceof RestoreStopped ? new StartError(`stopped: ${error.message}`) : error;
    } finally {
      await report?.close();
    }
    sayLast(summaryOf(witness, flags.report));
    if (bugs.size > 0) return Exit.USAGE;
    const isClean = witness.damagedCount + witness.doubtedCount === 0 && !isLogLost(source);
    return isClean ? Exit.OK : Exit.DAMAGE;
  },
});

/** A signal is as good an end as `umount`. */
async function serve(folder: string, served: Served, task: Task): Promise<void> {
  const hangUp = (): boolean => process.kill(process.pid, "SIGTERM");
  task.begin("");
  await task.pause();
  const kernel = await KernelMount.at(folder, served.checksAccess);
  try {
    process.on("SIGHUP", hangUp);
    ifInterrupted("The mount has ended.");
    sayLast(welcome(folder, served));
    await new Session(kernel, served).run(task);
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
  } finally {
    await kernel.close();
    process.off("SIGHUP", hangUp);
    served.files.releaseAll();
  }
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
    if ([StartError, RestoreStopped, Interrupted].some((kind) => error instanceof kind))
      throw error;
    const text = describeBug(error);
    if (bugs.has(text) || bugs.size >= MOST_BUGS_SHOWN) return;
    bugs.add(text);
    sayLast(`btrfs-doctor: ${text}\nOne request has failed for it, and the mount goes on.`);
  };
}

function describeFinding({ entry: { verdict }, path }: Outcome): string {
  return `${verdict.status}: ${displayPath(path)}: ${describeCaveats(verdict)}`;
}

function summaryOf({ damagedCount, doubtedCount }: Findings, report?: string): string {
  if (damagedCount + doubtedCount === 0) return "Unmounted. Nothing that was read showed damage.";
  const counts = `${counted(damagedCount, "entry", "entries")} damaged or lost, ${formatCount(doubtedCount)} in doubt`;
  const listed = report === undefined ? "" : ` All are listed in ${displayName(report)}.`;
  return `Unmounted. Of what was read: ${counts}.${listed}`;
}
