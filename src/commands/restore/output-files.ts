/** The report and the archive: files that the user names, and that must not be the source. */
import {
  closeSync,
  constants,
  fsyncSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
  type Stats,
} from "node:fs";
import { dirname } from "node:path";
import { isatty } from "node:tty";
import { MIB } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { RestoreStopped } from "../../restore/destination.ts";
import { essential, opening } from "../../restore/host-errors.ts";
import { holdsMark, JSON_MARK } from "../../restore/report-file.ts";
import { ClosedPipe, printBytes, STDOUT } from "../terminal/terminal.ts";

export interface OutputFile {
  /** Where it takes up room, if it is a regular file. */
  readonly folder?: string;
  write(data: Uint8Array): void;
  close(isComplete: boolean): void;
}

export const PARTIAL = ".partial";

/** What each kind of file holds, and where. */
const MARKS: Partial<Record<Kind, [mark: string, at: number]>> = {
  report: [JSON_MARK, 0],
  tar: ["ustar", 257],
  file: ["btrfs-stream", 0],
};
type Kind = "report" | "tar" | "file" | "output";

/** A slip in the order of the words, or a name left out, must not cost a device or an image. */
export function refuseIfSource(path: string, kind: Kind, devices: readonly string[]): void {
  const refusal = (what: string): StartError =>
    new StartError(`--${kind} names a file to write, and ${displayName(path)} ${what}`);
  if (isRawDisk(path)) throw refusal("is a device or image");
  if (isAmong(path + PARTIAL, devices)) throw refusal(`is first written as ${PARTIAL}, an input`);
  const status = statusOf(path);
  if (!status) return;
  if (status.isBlockDevice() || isAmong(path, devices)) throw refusal("is a device or image");
  const mark = MARKS[kind];
  if (status.isFile() && status.size >= MIB && !(mark && holdsMark(path, ...mark))) {
    throw refusal("holds something else, and may be an image");
  }
}

/** By any name. */
export function isAmong(path: string, others: readonly string[]): boolean {
  const status = statusOf(path);
  const isIt = (other?: Stats): boolean => other?.dev === status!.dev && other.ino === status!.ino;
  return status !== undefined && others.map(statusOf).some(isIt);
}

/** Says early what `openArchive` would refuse. */
export function checkArchive(path: string, overwrite: boolean): void {
  if (path === "-" && isatty(STDOUT)) {
    throw new StartError("an archive is not for a terminal; pipe it on, or name a file");
  }
  const status = path === "-" ? undefined : statusOf(path);
  if (status?.isFile() && status.size > 0 && !overwrite) {
    throw new StartError(`${displayName(path)} is there already; --overwrite replaces it`);
  }
}

/** A regular file gets its name once it is whole. */
export function openArchive(path: string): OutputFile {
  if (path === "-") return { write: writeToStdout, close: () => {} };
  const isStream = statusOf(path)?.isFile() === false || /^\/dev\/(stdout$|fd\/)/.test(path);
  const written = isStream ? path : path + PARTIAL;
  const descriptor = opening(path, () => {
    if (!isStream) rmSync(written, { force: true });
    // It holds everyone's files.
    return openSync(written, isStream ? "w" : "wx", 0o600);
  });
  return {
    folder: isStream ? undefined : dirname(path),
    write: (data) => essential("the destination", () => writeFileSync(descriptor, data)),
    close(isComplete) {
      let isInPlace = isStream;
      try {
        if (isInPlace || !isComplete) return;
        essential("the destination", () => {
          fsyncSync(descriptor);
          renameSync(written, path);
        });
        isInPlace = true;
      } finally {
        closeSync(descriptor);
        if (!isInPlace) rmSync(written, { force: true });
      }
    },
  };
}

function writeToStdout(data: Uint8Array): void {
  try {
    printBytes(data);
  } catch (error) {
    throw error instanceof ClosedPipe
      ? new RestoreStopped("the archive's reader went away")
      : error;
  }
}

export function statusOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function isTerminal(path: string): boolean {
  if (path === "-") return isatty(STDOUT);
  if (!statusOf(path)?.isCharacterDevice()) return false;
  const descriptor = openSync(path, constants.O_WRONLY | (constants.O_NOCTTY ?? 0));
  try {
    return isatty(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
