import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { DUMP_MAGIC } from "../../devices/metadump.ts";
import { writeImage, type ImageOutcome } from "../../image/write-image.ts";
import { RestoreStopped } from "../../restore/destination.ts";
import { holdsMark } from "../../restore/report-file.ts";
import { defineCommand, Exit, parseInteger, type OptionTable } from "../cli/command.ts";
import { warnIfMounted } from "../open/mounted-devices.ts";
import { filesystemOptions, openFilesystem } from "../open/open-filesystem.ts";
import { confirmDevices } from "../open/watched-devices.ts";
import { isAmong, isTerminal, openArchive, PARTIAL, statusOf } from "../restore/output-files.ts";
import { ifInterrupted } from "../terminal/interruption.ts";
import { terminalTask } from "../terminal/progress.ts";
import { ClosedPipe, printBytes, sayLast } from "../terminal/terminal.ts";
import { summarize } from "./summary.ts";

const options = {
  compress: {
    alias: "c",
    type: "string",
    requiresArg: true,
    describe: "How hard to compress, from 0 (not at all) to 9",
  },
  sanitize: {
    alias: "s",
    type: "boolean",
    describe: "Leave out names, file content, xattr values and the label; hashes still match",
  },
  walk: { alias: "w", type: "boolean", describe: "As in btrfs-image; the trees are always walked" },
  threads: {
    alias: "t",
    type: "string",
    requiresArg: true,
    describe: "As in btrfs-image; the number is chosen for you",
  },
  ...filesystemOptions,
} as const satisfies OptionTable;

export const image = defineCommand({
  name: "image",
  operands: "DEV... FILE",
  summary: "Write the metadata dump that btrfs developers ask for",
  options,
  examples: [
    ["-c 9 -s disk.img disk.dump", "Make a small dump with nothing private in it"],
    ["disk.img - | xz > disk.dump.xz", "Write it to stdout"],
  ],
  async run(operands, flags) {
    if (operands.length < 2) {
      throw new StartError("name the devices, then the file to write, or - for stdout");
    }
    const [devices, path] = [operands.slice(0, -1), operands.at(-1)!];
    const { compress = "0" } = flags;
    if (!/^\d$/.test(compress)) {
      throw new StartError(`-c takes 0 to 9, not "${displayName(compress)}"`);
    }
    if (flags.threads !== undefined) parseInteger(flags.threads, "-t");
    const inputs = [devices, flags["key-file"] ?? [], flags.header ?? []].flat();
    if (path !== "-") checkDestination(path, inputs);
    if (isTerminal(path)) throw new StartError("a dump is not for a terminal; name a file");

    warnIfMounted(devices);
    ifInterrupted("The dump was not finished.");
    const task = terminalTask();
    const outputs = [{ what: "the dump", path: path === "-" ? "/dev/stdout" : path }];
    const volume = await openFilesystem(devices, flags, task, { outputs });
    const file = openArchive(path);
    const request = {
      compression: Number(compress),
      sanitize: !!flags.sanitize,
      write: path === "-" ? printBytes : file.write,
    };
    let outcome: ImageOutcome | undefined;
    try {
      const written = await writeImage(volume, request, task);
      confirmDevices();
      outcome = written;
      file.close(true);
    } catch (error) {
      if (!outcome) file.close(false);
      if (!(error instanceof RestoreStopped || error instanceof ClosedPipe)) throw error;
      const reason = error instanceof ClosedPipe ? "its reader went away" : error.message;
      sayLast(`btrfs-doctor: stopped: ${reason}. The dump was not finished.`);
      return Exit.DAMAGE;
    }
    summarize(outcome, volume, path, request.sanitize);
    return outcome.blocks.unreadable > 0 ? Exit.DAMAGE : Exit.OK;
  },
});

/** If the file's name is forgotten, the last device stands in its place. Only a dump is replaced. */
function checkDestination(path: string, inputs: readonly string[]): void {
  const refusal = (what: string): StartError =>
    new StartError(`the last word names the file to write, and ${displayName(path)} ${what}`);
  const status = isRawDisk(path) ? undefined : statusOf(path);
  if (isRawDisk(path) || status?.isBlockDevice()) throw refusal("is a device");
  if (status?.isDirectory()) throw refusal("is a folder");
  if (isAmong(path, inputs)) throw refusal("is to be read");
  if (isAmong(path + PARTIAL, inputs)) throw refusal(`is first written as ${PARTIAL}, an input`);
  if (status?.isFile() && status.size > 0 && !holdsMark(path, DUMP_MAGIC)) {
    throw refusal("holds something other than a dump");
  }
}
