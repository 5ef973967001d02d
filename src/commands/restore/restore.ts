import { isUtf8 } from "node:buffer";
import { bytesOf, toText } from "../../base/byte-string.ts";
import { StartError } from "../../base/start-error.ts";
import { formatCount, shellWord } from "../../base/wording.ts";
import { prepareRestore } from "../../library/restoring.ts";
import type { Miss } from "../../restore/choice/near-matches.ts";
import type { RestorePlan, Wishes } from "../../restore/plan.ts";
import { defineCommand, Exit } from "../cli/command.ts";
import { workersOf } from "../cli/threads.ts";
import { warnIfMounted } from "../open/mounted-devices.ts";
import { openFilesystem } from "../open/open-filesystem.ts";
import { ifInterrupted } from "../terminal/interruption.ts";
import { terminalTask } from "../terminal/progress.ts";
import { warn } from "../terminal/terminal.ts";
import { listRoots } from "./listings.ts";
import {
  openChoicesOf,
  restoreOptions,
  sourceOptionsOf,
  wishesOf,
  type RestoreFlags,
} from "./options.ts";
import { checkArchive, refuseIfSource, statusOf } from "./output-files.ts";
import { outputsOf } from "./outputs.ts";
import { runRestore } from "./run.ts";
import { displayPath } from "./summary.ts";

const MISSES_SHOWN = 20;
const FILE_FLAGS = ["report", "tar", "path", "files-from", "exclude", "path-regex"] as const;

export const restore = defineCommand({
  name: "restore",
  operands: "DEV... OUT",
  summary: "Copy the files out, verified, and say which are not intact",
  options: restoreOptions,
  examples: [
    ["--report report.jsonl disk.img out/", "Restore all files but snapshots"],
    ["-D disk.img", "List what would come back"],
    ["--path home/ann --exclude '*.tmp' disk.img out/", "Restore one folder"],
    ["--tar files.tar /dev/sdb /dev/sdc", "Restore an array to an archive"],
  ],
  async run(operands, flags) {
    const idle = flags["list-roots"] && FILE_FLAGS.find((name) => flags[name] !== undefined);
    if (idle) throw new StartError(`--${idle} does not go with --list-roots; -D lists files`);
    const { devices, folder } = splitOperands(operands, flags);
    for (const flag of ["report", "tar"] as const) {
      if (flags[flag] !== undefined) refuseIfSource(flags[flag], flag, devices);
    }
    if (flags.tar !== undefined && !flags["dry-run"]) checkArchive(flags.tar, !!flags.overwrite);
    const request = { ...sourceOptionsOf(flags), ...wishesOf(flags) };
    const workers = workersOf(flags);

    warnIfMounted(devices);
    ifInterrupted("No file was written.");
    const task = terminalTask();
    const choices = { ...openChoicesOf(flags), ...outputsOf(folder, flags) };
    const volume = await openFilesystem(devices, flags, task, choices);
    if (flags["list-roots"]) {
      listRoots(volume, flags.format === "json");
      return Exit.OK;
    }
    const plan = await prepareRestore(volume, { ...request, onWarning: warn }, task);
    const complaints = complaintsAbout(plan, request);
    if (complaints.length > 0 && !flags["ignore-errors"]) {
      const hint = plan.totals.files > 0 ? ["Nothing was restored; -i goes on with the rest."] : [];
      throw new StartError([...complaints, ...hint].join("\n"));
    }
    complaints.forEach(warn);
    if (plan.noFile && complaints.length === 0) warn(describeNoFile(flags));
    const isClean = await runRestore({ plan, devices, folder, workers, flags, task });
    return isClean && complaints.length === 0 ? Exit.OK : Exit.DAMAGE;
  },
});

/** A listing needs no OUT, but btrfs-progs wants one, so people give it. */
function splitOperands(
  operands: readonly string[],
  flags: RestoreFlags,
): { devices: readonly string[]; folder?: string } {
  if (flags.tar !== undefined) return { devices: operands };
  const last = operands.at(-1) ?? "";
  const status = statusOf(last);
  const hasFolder = operands.length > 1 && !status?.isFile() && !status?.isBlockDevice();
  if (hasFolder) return { devices: operands.slice(0, -1), folder: last };
  if (flags["dry-run"] || flags["list-roots"]) return { devices: operands };
  const reason = operands.length > 1 ? "; the last that you named is not a folder" : "";
  throw new StartError(`name the devices, then the folder to restore to${reason}`);
}

function complaintsAbout({ misses, noFile }: RestorePlan, { pattern }: Wishes): string[] {
  const complaints = misses.slice(0, MISSES_SHOWN).map(describeMiss);
  if (misses.length > MISSES_SHOWN) {
    complaints.push(`${formatCount(misses.length - MISSES_SHOWN)} more paths match nothing`);
  }
  if (!pattern || !noFile || misses.length > 0) return complaints;
  const { folder } = noFile;
  return [
    folder === undefined
      ? "--path-regex matches nothing; it must match a whole path, as '.*\\.jpg' does, or every step of one"
      : `--path-regex matches no file, only the folder "${displayPath(folder)}"; ` +
        `to take all that it holds, use --path ${shellWord(toText(folder))}`,
  ];
}

function describeNoFile(flags: RestoreFlags): string {
  return flags["only-deleted"]
    ? "no deleted file matches; -D --deleted lists what there is"
    : "the selection matches no file; -D lists what there is";
}

function describeMiss({ path, near }: Miss): string {
  const advice =
    near.length > 0
      ? `did you mean ${near.map((each) => `"${displayPath(each)}"`).join(" or ")}?`
      : "-D lists what there is";
  const encoding = isUtf8(bytesOf(path)) ? "" : " (it is not UTF-8: save the list as that)";
  return `"${displayPath(path)}" matches nothing${encoding}; ${advice}`;
}
