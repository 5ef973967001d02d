import { StartError } from "../../base/start-error.ts";
import { displayName, jsonText } from "../../base/wording.ts";
import { mountOf } from "../../devices/host/in-use.ts";
import { diagnose } from "../../fsck/diagnose.ts";
import type { OpenChoices } from "../../salvage/choices.ts";
import { defineCommand, Exit, parseInteger, type ExitCode, type Flags } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { threadsOption, workersOf } from "../cli/threads.ts";
import { filesystemOptions, openForDiagnosis, openingOf } from "../open/open-filesystem.ts";
import { confirmDevices } from "../open/watched-devices.ts";
import { writeOptions } from "../repair/write-options.ts";
import { ifInterrupted, NOTHING_WRITTEN } from "../terminal/interruption.ts";
import { loggingTask, terminalTask } from "../terminal/progress.ts";
import { isQuiet } from "../terminal/quiet.ts";
import { print, warn, whileRead } from "../terminal/terminal.ts";
import { diagnosisJson } from "./diagnosis-json.ts";
import { printDiagnosis } from "./diagnosis-text.ts";
import { printQuotaReport, printSubvolumeExtents } from "./sharing-reports.ts";

const options = {
  "check-data-csum": {
    type: "boolean",
    describe: "Also verify every copy of the data, and parity",
  },
  repair: { type: "boolean", describe: "Plan a repair, show it, and write it if you agree" },
  "init-extent-tree": {
    type: "boolean",
    describe: "Repair, and build the extent tree anew even if it looks sound",
  },
  "init-csum-tree": {
    type: "boolean",
    describe: "Repair, and compute all data checksums anew; this blesses the data as it now is",
  },
  ...writeOptions,
  super: {
    alias: "s",
    type: "string",
    choices: ["0", "1", "2"],
    describe: "Start from this superblock copy",
  },
  backup: { alias: "b", type: "boolean", describe: "Start from the newest usable backup root" },
  "tree-root": { alias: "r", type: "string", describe: "Start from the root tree at this address" },
  "chunk-root": { type: "string", describe: "Start from the chunk tree at this address" },
  "qgroup-report": {
    alias: "Q",
    type: "boolean",
    conflicts: ["check-data-csum", "subvol-extents"],
    describe: "Show each quota group's recorded and real usage",
  },
  "subvol-extents": {
    alias: "E",
    type: "string",
    conflicts: "check-data-csum",
    describe: "List this subvolume's extents, and who shares them",
  },
  "skip-qgroup-accounting": {
    type: "boolean",
    conflicts: "qgroup-report",
    describe: "Do not count the quota groups' usage",
  },
  readonly: { type: "boolean", describe: "Write nothing (the default)" },
  progress: {
    alias: "p",
    type: "boolean",
    describe: "Show progress, also where stderr is no terminal",
  },
  mode: {
    type: "string",
    choices: ["original", "lowmem"],
    describe: "Accepted; there is one mode",
  },
  "clear-space-cache": {
    type: "string",
    choices: ["v1", "v2"],
    describe: "Points to rescue clear-space-cache",
  },
  "clear-ino-cache": { type: "boolean", describe: "Points to rescue clear-ino-cache" },
  ...threadsOption,
  ...filesystemOptions,
  force: {
    type: "boolean",
    describe: "Read a mounted filesystem all the same; with a repair, as --yes",
  },
} as const;

export const check = defineCommand({
  name: "check",
  operands: "DEV...",
  summary: "Say what is wrong, which files it touches, and what to do next",
  options,
  examples: [
    ["disk.img", "Check the metadata"],
    ["--check-data-csum /dev/sdb /dev/sdc", "Check an array, with all its data"],
    ["--repair --dry-run disk.img", "Preview a repair"],
  ],

  async run(paths, flags) {
    pointToRescue(paths, flags);
    if (flags.repair || flags["init-extent-tree"] || flags["init-csum-tree"]) {
      return repair(paths, flags);
    }
    const writeFlags = ["undo-file", "dry-run", "yes", "degraded", "give-up"] as const;
    const idle = writeFlags.find((name) => flags[name]);
    if (idle) throw new StartError(`--${idle} goes with --repair`);
    refuseMounted(paths, flags.force);
    const subvolume = numberOf(flags["subvol-extents"], "--subvol-extents");
    ifInterrupted(`The check has no result. ${NOTHING_WRITTEN}`);
    const workers = workersOf(flags);
    const task = flags.progress ? loggingTask() : terminalTask();
    const volume = await openForDiagnosis(paths, flags, task, choicesOf(flags));
    if (subvolume !== undefined) {
      return printSubvolumeExtents(volume, subvolume, flags.format, task);
    }
    if (flags["qgroup-report"]) return printQuotaReport(volume, flags.format, task);

    const verifyData = flags["check-data-csum"] ?? false;
    const verbose = flags.verbose ?? false;
    const skipsQuotaUsage = flags["skip-qgroup-accounting"];
    const diagnosis = await diagnose(
      volume,
      { verifyData, verbose, workers, skipsQuotaUsage },
      task,
    );
    if (!diagnosis.isClean) confirmDevices();
    whileRead(() => {
      if (flags.format === "json") print(jsonText(diagnosisJson(volume, diagnosis)));
      else if (!diagnosis.isClean || !isQuiet()) {
        printDiagnosis(volume, diagnosis, openingOf(paths, flags), verbose);
      }
    });
    return diagnosis.isClean ? Exit.OK : Exit.DAMAGE;
  },
});

/** Older guides give these as flags of the check. */
function pointToRescue(paths: readonly string[], flags: Flags<typeof options>): void {
  const version = flags["clear-space-cache"];
  if (!version && !flags["clear-ino-cache"]) return;
  const step = version ? `clear-space-cache ${version}` : "clear-ino-cache";
  const source = sourceWords(paths, flags, filesystemOptions);
  throw new StartError(`that is a command of its own: btrfs-doctor rescue ${step} ${source}`);
}

async function repair(paths: readonly string[], flags: Flags<typeof options>): Promise<ExitCode> {
  const clash = (
    ["readonly", "qgroup-report", "subvol-extents", "skip-qgroup-accounting"] as const
  ).find((name) => flags[name]);
  if (clash) {
    throw new StartError(`--${clash} does not go with a repair; to preview one, use --dry-run`);
  }
  const wishes = {
    verifyData: flags["check-data-csum"],
    initExtentTree: flags["init-extent-tree"],
    initChecksumTree: flags["init-csum-tree"],
    hasChosenRoot: flags.backup || (flags["tree-root"] ?? flags["chunk-root"]) !== undefined,
    degraded: flags.degraded,
    workers: workersOf(flags),
  };
  // Loaded here, so that a plain check starts sooner.
  const { proposeRepair } = await import("../../repair/repair.ts");
  const { runRepair } = await import("../repair/repair-flow.ts");
  return runRepair(
    paths,
    { ...flags, yes: flags.yes || flags.force },
    {
      isWhole: true,
      verifyData: wishes.verifyData,
      workers: wishes.workers,
      choices: choicesOf(flags),
      nothingToDo: "There is nothing that a repair could mend.",
      propose: (volume, diagnosis, task) => proposeRepair(volume, diagnosis, wishes, task),
    },
  );
}

function refuseMounted(paths: readonly string[], force: boolean | undefined): void {
  for (const path of paths) {
    const mount = mountOf(path);
    if (!mount) continue;
    const state = `${displayName(path)} ${displayName(mount)}`;
    if (!force) throw new StartError(`${state}; unmount it, or read it as it is with --force`);
    warn(
      `${state}. If it is written to meanwhile, the check will report damage that is not there.`,
    );
  }
}

function choicesOf(flags: Flags<typeof options>): OpenChoices {
  return {
    superblock: numberOf(flags.super, "--super"),
    backup: flags.backup,
    treeRoot: numberOf(flags["tree-root"], "--tree-root"),
    chunkRoot: numberOf(flags["chunk-root"], "--chunk-root"),
  };
}

function numberOf(text: string | undefined, flag: string): number | undefined {
  return text === undefined ? undefined : Number(parseInteger(text, flag));
}
