import { resolve } from "node:path";
import { bytesOf } from "../../base/byte-string.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { counted, displayName, formatSize } from "../../base/wording.ts";
import { Namespace, type Entry } from "../../files/namespace.ts";
import { ROOT_DIR_INODE } from "../../files/subvolume.ts";
import { Browser } from "../../inspect/browser.ts";
import { Inspection } from "../../inspect/inspection.ts";
import { isCleanRestore, isPartial } from "../../library/restoring.ts";
import { RestoreStopped, type Outcome } from "../../restore/destination.ts";
import { ReportFile } from "../../restore/report-file.ts";
import { needsRecord, recordOf, Tally } from "../../restore/report.ts";
import { openSource, warningsAbout, type Source } from "../../restore/source.ts";
import { identityOf } from "../../send/identity.ts";
import { sendSubvolume, type SendRequest } from "../../send/send.ts";
import { defineCommand, Exit, type Flags, type OptionTable } from "../cli/command.ts";
import { warnIfMounted } from "../open/mounted-devices.ts";
import { filesystemOptions, inputsOf, openFilesystem } from "../open/open-filesystem.ts";
import { confirmDevices, forgetDevices } from "../open/watched-devices.ts";
import { isTerminal, openArchive, refuseIfSource } from "../restore/output-files.ts";
import { describeCaveats, displayPath, MAY_LACK_FILES } from "../restore/summary.ts";
import { ifInterrupted } from "../terminal/interruption.ts";
import { terminalTask } from "../terminal/progress.ts";
import { inform } from "../terminal/quiet.ts";
import { ClosedPipe, printBytes, say, sayLast, warn } from "../terminal/terminal.ts";

const value = { type: "string", requiresArg: true } as const;
const NESTED_SHOWN = 3;
const INCOMPLETE = "The stream is not whole; delete what was received of it.";

const options = {
  parent: {
    ...value,
    alias: "p",
    describe: "Send only what differs from this subvolume, which the receiver has",
  },
  file: { ...value, alias: "f", describe: "Write the stream to this file, not to stdout" },
  proto: {
    ...value,
    choices: ["0", "1", "2"],
    describe: "The stream's version; 2 carries preallocation, and needs btrfs-progs 5.19; 0 is 2",
  },
  "compressed-data": {
    type: "boolean",
    describe: "Send compressed extents as they are stored; implies --proto 2",
  },
  e: { type: "boolean", describe: "Accepted; it matters only between several subvolumes" },
  report: {
    ...value,
    describe: "List what is sent and not proven intact in this file, as JSON Lines",
  },
  ...filesystemOptions,
} as const satisfies OptionTable;

export const send = defineCommand({
  name: "send",
  operands: "DEV... SUBVOLUME",
  summary: "Write a subvolume as a stream for btrfs receive",
  options,
  examples: [
    ["disk.img snapshots/monday | btrfs receive /backup", "Send a whole snapshot"],
    ["-p snapshots/monday -f tuesday.stream disk.img snapshots/tuesday", "Send only the changes"],
  ],
  async run(operands, flags) {
    if (operands.length < 2) throw new StartError("name the devices, then the path of a subvolume");
    const [devices, path] = [operands.slice(0, -1), operands.at(-1)!];
    const compressedData = !!flags["compressed-data"];
    if (compressedData && flags.proto === "1") {
      throw new StartError("--compressed-data needs --proto 2");
    }
    const inputs = inputsOf(devices, flags);
    for (const flag of ["file", "report"] as const) {
      if (flags[flag] !== undefined) refuseIfSource(flags[flag], flag, inputs);
    }
    const { file = "-", report } = flags;
    if (report !== undefined && resolve(report) === resolve(file)) {
      throw new StartError("the stream and the report need a file each");
    }
    if (isTerminal(file)) {
      throw new StartError(
        "a stream is not for a terminal; pipe it to btrfs receive, or give -f FILE",
      );
    }
    warnIfMounted(devices);
    ifInterrupted("Nothing was sent.");
    const task = terminalTask();
    const outputs = [{ what: "the stream", path: file === "-" ? "/dev/stdout" : file }];
    if (report !== undefined) outputs.push({ what: "the report", path: report });
    const volume = await openFilesystem(devices, flags, task, { outputs });
    const browser = new Browser(new Inspection(volume, task));
    const root = subvolumeAt(browser, path);
    const parentId =
      flags.parent === undefined ? undefined : subvolumeAt(browser, flags.parent).subvolume.id;
    const source = await openSource(volume, { subvolume: root.subvolume.id }, task);
    warningsAbout(source).forEach(warn);
    warnOfNested(source);
    const request = {
      namespace: source.namespace,
      parent: parentId === undefined ? undefined : parentIn(source, parentId),
      name: root.name || "top-level",
      protocol: compressedData || (flags.proto ?? "1") !== "1" ? 2 : 1,
      compressedData,
    } as const;
    confirmDevices();
    // The source has a watch of its own, which lets a device go while the others make up for it.
    forgetDevices();
    ifInterrupted(INCOMPLETE);
    return (await writeStream(source, request, flags, task)) ? Exit.OK : Exit.DAMAGE;
  },
});

/** Returns whether it came to its end, and met no damage. */
async function writeStream(
  source: Source,
  request: Omit<SendRequest, "write" | "onOutcome" | "onUnusableParent">,
  flags: Flags<typeof options>,
  task: Task,
): Promise<boolean> {
  const tally = new Tally();
  const report = flags.report === undefined ? undefined : ReportFile.open(flags.report);
  const file = flags.file === undefined || flags.file === "-" ? undefined : openArchive(flags.file);
  let [size, isAsAsked, isWhole] = [0, true, false];
  const write = (bytes: Uint8Array): void => {
    (file?.write ?? printBytes)(bytes);
    size += bytes.length;
  };
  const onOutcome = (outcome: Outcome): void => {
    const { entry, path, losses } = outcome;
    const { verdict } = entry;
    if (verdict.status === "damaged" || verdict.status === "lost") source.watch.check();
    tally.add(outcome);
    if (report && needsRecord(outcome)) report.write(recordOf(outcome));
    if (verdict.showsDamage) {
      say(`${verdict.status}: ${displayPath(path)}: ${describeCaveats(verdict)}`);
    }
    if (!losses.includes("xattrs")) return;
    isAsAsked = false;
    const limit = request.protocol === 1 ? ", or too large without --proto 2" : "";
    warn(`${displayPath(path)}: an extended attribute is left out: it is invalid${limit}`);
  };
  const onUnusableParent = (reason: string): void => {
    source.watch.check();
    isAsAsked = false;
    warn(`the parent ${reason}; sending the whole subvolume, from which the chain can go on`);
  };
  try {
    await sendSubvolume({ ...request, write, onOutcome, onUnusableParent }, task);
    isWhole = true;
  } catch (error) {
    if (!(error instanceof RestoreStopped || error instanceof ClosedPipe)) throw error;
    const reason = error instanceof ClosedPipe ? "the stream's reader went away" : error.message;
    sayLast(`btrfs-doctor: stopped: ${reason}. ${INCOMPLETE}`);
    return false;
  } finally {
    report?.close(false, warn);
    file?.close(isWhole);
  }
  const troubles =
    tally.troubled > 0 ? ` ${counted(tally.troubled, "entry shows", "entries show")} damage.` : "";
  const files = counted(tally.written.count, "file");
  const tell = troubles ? say : inform;
  tell(`Sent ${displayName(bytesOf(request.name))}: ${files} in ${formatSize(size)}.${troubles}`);
  if (isPartial(source)) say(MAY_LACK_FILES);
  return isAsAsked && isCleanRestore({ source }, tally);
}

function subvolumeAt(browser: Browser, path: string): Entry {
  const entry = browser.resolve(path);
  if (entry.inode.number === ROOT_DIR_INODE) return entry;
  throw new StartError(`${displayName(path)} is not a subvolume; "subvolume list" shows them`);
}

function parentIn({ files }: Source, id: number): Namespace {
  if (!identityOf(files.volume, id).isReadOnly) {
    warn("the parent is not read-only; the receiver must have it just as it is now");
  }
  const subvolume = files.subvolume(id) ?? files.topLevel();
  return new Namespace(files, { start: { subvolume, directory: ROOT_DIR_INODE } });
}

function warnOfNested({ namespace }: Source): void {
  const nested = [...namespace.start.subvolume.nested().values()];
  if (nested.length === 0) return;
  const names = nested.slice(0, NESTED_SHOWN).map(({ link }) => displayName(link.name));
  if (nested.length > NESTED_SHOWN) names.push("...");
  warn(
    `${counted(nested.length, "subvolume")} inside it (${names.join(", ")}) must be sent separately`,
  );
}
