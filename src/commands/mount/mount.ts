import { setFlagsFromString } from "node:v8";
import { StartError } from "../../base/start-error.ts";
import { checkFuse } from "../../mount/kernel-mount.ts";
import { survey } from "../../mount/survey.ts";
import { openSource, warningsAbout } from "../../restore/source.ts";
import { defineCommand, type OptionTable } from "../cli/command.ts";
import { warnIfMounted } from "../open/mounted-devices.ts";
import { filesystemOptions, openFilesystem } from "../open/open-filesystem.ts";
import { confirmDevices, forgetDevices } from "../open/watched-devices.ts";
import { openChoicesOf, sourceOptions, sourceOptionsOf } from "../restore/options.ts";
import { refuseIfSource } from "../restore/output-files.ts";
import { outputsOf } from "../restore/outputs.ts";
import { ifInterrupted } from "../terminal/interruption.ts";
import { loggingTask } from "../terminal/progress.ts";
import { warn } from "../terminal/terminal.ts";
import { mountPointAt } from "./mount-point.ts";
import { runMount } from "./run.ts";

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
    const opening = { ...openChoicesOf(flags), ...outputsOf(undefined, flags) };
    const volume = await openFilesystem(devices, flags, task, opening);
    const source = await openSource(volume, choices, task);
    warningsAbout(source).forEach(warn);
    const space = await survey(volume, source.namespace, !flags["no-salvage"], task);
    confirmDevices();
    // The source has a watch of its own, which lets a device go while the others make up for it.
    forgetDevices();
    const { report, "best-effort": bestEffort, "allow-other": allowOther = false } = flags;
    return runMount({ source, space, folder, report, bestEffort, allowOther, task });
  },
});
