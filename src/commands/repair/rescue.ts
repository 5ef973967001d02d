import { StartError } from "../../base/start-error.ts";
import type { OpenChoices } from "../../salvage/choices.ts";
import { defineCommand, parseInteger, type Command, type ExitCode } from "../cli/command.ts";
import { filesystemOptions } from "../open/open-filesystem.ts";
import { askForMirrors } from "./mirror-questions.ts";
import { runRepair, type RepairFlags } from "./repair-flow.ts";
import { undoCommand } from "./undo.ts";
import { writeOptions } from "./write-options.ts";
import * as steps from "../../repair/rescue-steps.ts";

const options = { ...writeOptions, ...filesystemOptions } as const;
const PREVIEW = "Show what it would do";

function runStep(
  step: steps.RescueStep,
  nothingToDo: string,
  paths: readonly string[],
  flags: RepairFlags,
  choices?: OpenChoices,
): Promise<ExitCode> {
  return runRepair(paths, flags, {
    isWhole: false,
    choices,
    nothingToDo,
    propose: (volume, diagnosis, task) =>
      steps.proposeRescue(volume, diagnosis, step, task, flags.degraded),
  });
}

function plainCommand(
  name: string,
  summary: string,
  step: steps.RescueStep,
  nothingToDo: string,
): Command {
  return defineCommand({
    name,
    operands: "DEV...",
    summary,
    options,
    examples: [["--dry-run disk.img", PREVIEW]],
    run: (paths, flags) => runStep(step, nothingToDo, paths, flags),
  });
}

const superRecover = defineCommand({
  name: "super-recover",
  operands: "DEV...",
  summary: "Rewrite bad copies of the superblock from the best one",
  options: {
    super: {
      alias: "s",
      type: "string",
      choices: ["0", "1", "2"],
      describe: "Rewrite the others from this copy, as btrfs-select-super does",
    },
    ...options,
  },
  examples: [["--dry-run disk.img", PREVIEW]],

  run: (paths, flags) =>
    flags.super === undefined
      ? runStep(steps.recoverSuperblocks, "Every copy of the superblock is good.", paths, flags)
      : runStep(steps.selectSuperblock, "The other copies say the same.", paths, flags, {
          superblock: Number(flags.super),
        }),
});

const fixDataChecksum = defineCommand({
  name: "fix-data-checksum",
  operands: "DEV...",
  summary: "Accept data that fails its checksums as it is, so that it can be read",
  options: {
    mirror: {
      alias: "m",
      type: "string",
      describe: "The copy to accept, from 1 (default: the first that can be read)",
    },
    interactive: {
      alias: "i",
      type: "boolean",
      conflicts: "mirror",
      describe: "Ask, for each damaged range, which copy to accept, if any",
    },
    readonly: { alias: "r", type: "boolean", describe: "As --dry-run" },
    ...options,
  },
  examples: [["--dry-run disk.img", "List the files whose data fails its checksums"]],

  run(paths, flags) {
    const mirror = flags.mirror === undefined ? undefined : parseInteger(flags.mirror, "--mirror");
    if (mirror === 0n) throw new StartError("--mirror counts from 1");
    const copy = mirror === undefined ? undefined : Number(mirror) - 1;
    const step = steps.fixDataChecksums(flags.interactive ? askForMirrors : copy);
    const nothingToDo = flags.interactive
      ? "No data was accepted."
      : "All data has a copy that matches its checksum.";
    const isDry = flags["dry-run"] || flags.readonly;
    return runStep(step, nothingToDo, paths, { ...flags, "dry-run": isDry });
  },
});

const clearSpaceCache = defineCommand({
  name: "clear-space-cache",
  operands: "v1|v2 DEV...",
  summary: "Remove the free space cache (v1) or the free space tree (v2)",
  options,
  examples: [["v1 --dry-run disk.img", PREVIEW]],

  run([version, ...paths], flags) {
    if (version !== "v1" && version !== "v2") {
      throw new StartError("say which to clear, v1 or v2, before the devices");
    }
    const step = version === "v1" ? steps.clearSpaceCache : steps.clearFreeSpaceTree;
    return runStep(step, `There is no ${version} space cache.`, paths, flags);
  },
});

export const rescueCommands: readonly Command[] = [
  undoCommand,
  superRecover,
  plainCommand(
    "chunk-recover",
    "Write the chunk tree anew from what the devices hold",
    steps.recoverChunks,
    "The chunk tree is sound.",
  ),
  plainCommand(
    "zero-log",
    "Drop the log, and with it what was fsynced since the last commit",
    steps.zeroLog,
    "There is no log.",
  ),
  plainCommand(
    "fix-device-size",
    "Make the recorded sizes of the devices agree, and fit",
    steps.fixDeviceSizes,
    "The recorded sizes are right.",
  ),
  fixDataChecksum,
  clearSpaceCache,
  plainCommand(
    "clear-ino-cache",
    "Remove the cache of free inode numbers that old kernels kept",
    steps.clearInodeCache,
    "There is no inode cache.",
  ),
  plainCommand(
    "clear-uuid-tree",
    "Remove the UUID tree, for the next mount to build anew",
    steps.clearUuidTree,
    "There is no UUID tree.",
  ),
];
