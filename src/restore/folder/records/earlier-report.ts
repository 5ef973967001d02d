/**
 * What a report tells where its journal is gone: the folder was copied without it, say, or an earlier
 * release wrote it. It names neither the filesystem nor a file's version, so it vouches for nothing.
 */
import { closeSync, fstatSync, readdirSync, realpathSync, type Stats } from "node:fs";
import { basename, dirname } from "node:path";
import { fromText, toHostPath, type ByteString } from "../../../base/byte-string.ts";
import { textDigest } from "../../../base/text-digest.ts";
import { orElse } from "../../../devices/host/in-use.ts";
import { CAUSES, type Caveat, type Status } from "../../../files/verdict.ts";
import { FileType, fileTypeOfMode } from "../../../ondisk/file-items.ts";
import type { Loss } from "../../destination.ts";
import { REPORT_VERSION, TYPE_NAMES, type ReportRecord } from "../../report.ts";
import { NO_SHAPE, openRestored, shapeOf, statusAt } from "../restored-file.ts";
import { isSound, linesOf, type Description, type FileLine, type Line } from "./journal-lines.ts";

const OWN_REPORT = /^btrfs-doctor-report(-\d+)?\.jsonl$/;
/** With these, what has the name is no copy. */
const UNWRITTEN: readonly Status[] = ["kept", "skipped", "lost"];

/** The name of a report in the destination. The first has the number 1. */
export function ownReportName(number: number): ByteString {
  return `btrfs-doctor-report${number > 1 ? `-${number}` : ""}.jsonl`;
}

/** The name of a report that the user names just as the destination would. */
export function ownNameOf(report: string, top: ByteString): ByteString | undefined {
  const folder = orElse(() => realpathSync.native(dirname(report), "latin1"), undefined);
  return folder === top ? OWN_REPORT.exec(basename(report))?.[0] : undefined;
}

/**
 * The journal's lines for the first report that is of this folder: one that lies in it, or the one
 * that the user `named`, with its journal at `spot`. `isWanted` tells the names that are the source's.
 */
export function* linesOfEarlierReport(
  top: ByteString,
  named: string | undefined,
  spot: string | undefined,
  isWanted: (name: ByteString) => boolean,
): Generator<Line> {
  const names = orElse(() => readdirSync(toHostPath(top), "latin1"), []);
  const reports = [
    ...names
      .filter((name) => OWN_REPORT.test(name) && !isWanted(name))
      .map((name) => ({ address: `${top}/${name}`, ownReport: name })),
    ...(named === undefined ? [] : [{ address: fromText(named), ownReport: null }]),
  ];
  for (const { address, ownReport } of reports) {
    const descriptor = openIfRegular(address);
    if (descriptor === undefined) continue;
    try {
      if (!isOfFolder(descriptor, top, ownReport !== null)) continue;
      const beside = !ownReport && spot ? openIfRegular(fromText(spot)) : undefined;
      yield* beside === undefined ? fileLinesOf(descriptor, top) : unvouchedLinesOf(beside);
      return yield { ownReport };
    } finally {
      closeSync(descriptor);
    }
  }
}

function openIfRegular(address: ByteString): number | undefined {
  if (!statusAt(address)?.isFile()) return undefined;
  return orElse(() => openRestored(address, "read"), undefined);
}

/** One report may serve several folders in turn. */
function isOfFolder(report: number, top: ByteString, liesInIt: boolean): boolean {
  for (const { description } of recordsIn(report)) {
    if (liesInIt || fits(statusAt(`${top}/${description.path}`), description)) return true;
  }
  return false;
}

/** A journal that was written while the folder had another path knows more than its report. */
function* unvouchedLinesOf(journal: number): Generator<Line> {
  try {
    for (const [line] of linesOf(journal)) if (!("flushedMs" in line)) yield line;
  } finally {
    closeSync(journal);
  }
}

function* fileLinesOf(report: number, top: ByteString): Generator<FileLine> {
  const writtenMs = fstatSync(report).mtimeMs;
  for (const { description, losses } of recordsIn(report)) {
    const { path, type, size, findings } = description;
    const isCopy =
      type !== FileType.DIR &&
      !findings.some(({ cause }) => UNWRITTEN.includes(CAUSES[cause].status));
    const status = isCopy ? statusAt(`${top}/${path}`) : undefined;
    const isUntouched = fits(status, description) && status!.mtimeMs <= writtenMs;
    const shape = isUntouched ? shapeOf(status!) : { ...NO_SHAPE, ...(isCopy && { size }) };
    yield [textDigest(path), 0, shape.size, shape.modified, losses, description];
  }
}

function fits(status: Stats | undefined, { type, size }: Description): boolean {
  return (
    !!status && (status.isFile() ? status.size === size : fileTypeOfMode(status.mode) === type)
  );
}

function* recordsIn(report: number): Generator<{ description: Description; losses: Loss[] }> {
  for (const [line] of linesOf(report)) {
    const record = line as unknown as ReportRecord;
    const description = descriptionIn(record);
    if (description) yield { description, losses: [...record.notSet] };
  }
}

/** Undefined for what is no record. */
function descriptionIn(record: ReportRecord): Description | undefined {
  const pathIn = (text: string, bytes: string | undefined): ByteString =>
    bytes ? Buffer.from(bytes, "base64").toString("latin1") : fromText(text === "." ? "" : text);
  try {
    const { version, path, pathBytes, originalPath, originalPathBytes, notSet } = record;
    const description = {
      path: pathIn(path, pathBytes),
      originalPath: originalPath && pathIn(originalPath, originalPathBytes),
      type: TYPE_NAMES.indexOf(record.type),
      size: Number(record.size),
      subvolume: Number(record.subvolume),
      inode: Number(record.inode),
      findings: record.findings.map(({ cause, message, ranges }): Caveat => ({
        cause,
        message,
        ranges: ranges.map(({ start, end }) => [Number(start), Number(end)]),
      })),
    };
    const line: FileLine = [textDigest(description.path), 0, 0, 0, [...notSet], description];
    return version === REPORT_VERSION && isSound(line) ? description : undefined;
  } catch {
    return undefined;
  }
}
