/** How a restore ends, for a person and for a program. */
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { loadPackage } from "../../base/load-package.ts";
import { hasSystemCalls } from "../../base/platform.ts";
import { counted, displayName, formatCount, formatSize, pathFields } from "../../base/wording.ts";
import { CAUSES, STATUSES, type Caveat, type Status, type Verdict } from "../../files/verdict.ts";
import { LOSSES, type Outcome } from "../../restore/destination.ts";
import { recordOf, REPORT_VERSION, type Tally } from "../../restore/report.ts";
import type { FolderResult } from "../../restore/restore.ts";
import type { Omissions } from "../../restore/walk.ts";
import { fitted, paint } from "../terminal/terminal.ts";

const STATUS_WIDTH = "unverified  ".length;
const RANGES_SHOWN = 2;
const SNAPSHOTS_SHOWN = 3;
const GROUPS_SHOWN = 10;
/** These rows appear only when they count something. */
const RARE_STATUSES: readonly Status[] = ["kept", "skipped"];

/** The last line where only what was said at the start makes the exit code 1. */
export const MAY_LACK_FILES = "Files or changes may be missing, for the reason given at the start.";

export function displayPath(path: ByteString): string {
  return displayName(bytesOf(path || "."));
}

export interface Ending extends FolderResult {
  readonly tally: Tally;
  readonly logLeftOut: boolean;
  readonly isArchive: boolean;
}

export function summaryLines(ending: Ending): string[] {
  const { tally, logLeftOut, report } = ending;
  const notes = [...notesOf(ending), ...snapshotNotes(ending)];
  if (logLeftOut) {
    notes.push("A log could not be applied: files may lack what was fsynced in the last moments.");
  }
  const lines = [tableOf(tally), ...notes.map((note) => fitted(note))];
  if (tally.troubled === 0) return lines;
  lines.push(...doubtLines(tally), "", ...tally.examples.map(describeOutcome));
  const more = tally.troubled - tally.examples.length;
  if (more > 0) lines.push(`... and ${formatCount(more)} more.`);
  if (report !== undefined) lines.push(`All are listed in ${displayName(report)}.`);
  else if (more > 0) lines.push("With --report FILE they are all listed.");
  const { damaged, lost } = tally.files;
  if (!ending.isArchive && damaged.count + lost.count > 0) {
    lines.push(
      fitted("Another run into this folder tries these again, and keeps the best of both."),
    );
  }
  return lines;
}

/** Of a restore that met no damage, only what it fell short of. */
export function quietLines(ending: Ending): string[] {
  return [...notesOf(ending), ...(ending.subvolumes.length > 0 ? snapshotNotes(ending) : [])];
}

export function summaryJson(ending: Ending): object {
  const { tally, snapshots, subvolumes, logLeftOut, report } = ending;
  const files = Object.entries(tally.files).map(([status, { count, bytes }]) => [
    status,
    { count, bytes: BigInt(bytes).toString() },
  ]);
  return {
    version: REPORT_VERSION,
    files: Object.fromEntries(files),
    folders: tally.folders,
    notSet: Object.fromEntries(tally.losses),
    snapshotsLeftOut: snapshots.map((path) => pathFields(bytesOf(path))),
    subvolumesLeftOut: subvolumes.map(String),
    logLeftOut,
    unverified: [...tally.doubts.values()].map(({ subvolume, caveat, count }) => ({
      subvolume: String(subvolume),
      cause: caveat.cause,
      asOf: caveat.asOf?.toString(),
      count,
    })),
    report,
    worst: tally.examples.map(recordOf),
  };
}

export function snapshotNotes({ snapshots, subvolumes }: Omissions): string[] {
  if (snapshots.length === 0) return [];
  const names = snapshots.slice(0, SNAPSHOTS_SHOWN).map(displayPath);
  if (snapshots.length > SNAPSHOTS_SHOWN) names.push("...");
  const count = counted(snapshots.length, "snapshot");
  const notes = [`${count} left out (${names.join(", ")}); -s or --path restores them.`];
  if (subvolumes.length === 0) return notes;
  const inside = counted(subvolumes.length, "ordinary subvolume");
  return [...notes, `That also leaves out ${inside} inside, whose files are nowhere else.`];
}

export function describeOutcome({ entry: { verdict }, path }: Outcome): string {
  const { status, caveats } = verdict;
  const colour = { damaged: paint.red, lost: paint.red, intact: paint.green }[status as string];
  const reasons = caveats.length > 0 ? `: ${describeCaveats(verdict)}` : "";
  const line = fitted(`${status.padEnd(STATUS_WIDTH)}${displayPath(path)}${reasons}`, STATUS_WIDTH);
  return (colour ?? paint.yellow)(status) + line.slice(status.length);
}

export function describeCaveats({ caveats }: Verdict): string {
  const worstFirst = caveats.toSorted((a, b) => rankOf(b) - rankOf(a));
  return worstFirst.map(describeCaveat).join("; ");
}

function rankOf({ cause }: Caveat): number {
  return STATUSES.indexOf(CAUSES[cause].status);
}

function describeCaveat({ message, ranges }: Caveat): string {
  if (ranges.length === 0) return message;
  const shown = ranges.slice(0, RANGES_SHOWN).map(([start, end]) => `${start}-${end - 1}`);
  return `${message} (bytes ${shown.join(", ")}${ranges.length > RANGES_SHOWN ? ", ..." : ""})`;
}

/** A file that may be old is another thing than one that may be garbage. */
function doubtLines({ doubts }: Tally): string[] {
  const groups = [...doubts.values()].sort((a, b) => b.count - a.count);
  const section = (heading: string, isOld: boolean): string[] => {
    const own = groups.filter(({ caveat }) => (caveat.asOf !== undefined) === isOld);
    const rows = own.slice(0, GROUPS_SHOWN).map(({ subvolume, caveat, count }) => {
      const reason = isOld ? `at worst, ${caveat.message}` : CAUSES[caveat.cause].message;
      return fitted(`  ${counted(count, "file")} of subvolume ${subvolume}: ${reason}`, 4);
    });
    const rest = own.slice(GROUPS_SHOWN).reduce((sum, { count }) => sum + count, 0);
    if (rest > 0) rows.push(`  ... and ${formatCount(rest)} more.`);
    return rows.length > 0 ? ["", heading, ...rows] : [];
  };
  return [
    ...section("The content of these matches its checksums, but may not be the latest:", true),
    ...section("These are not proven, and may be wrong:", false),
  ];
}

function tableOf({ files }: Tally): string {
  const Table = loadPackage<typeof import("cli-table3")>("cli-table3");
  const table = new Table({
    head: ["", "Files", "Size"],
    colAligns: ["left", "right", "right"],
    style: { head: [], border: [], compact: true },
  });
  for (const status of STATUSES) {
    const { count, bytes } = files[status];
    if (count === 0 && RARE_STATUSES.includes(status)) continue;
    table.push([status, formatCount(count), formatSize(bytes)]);
  }
  return table.toString();
}

function notesOf({ tally, carriedOver, report }: Ending): string[] {
  const whereListed =
    report === undefined ? "a run with --report FILE lists them" : "the report lists them";
  const notes: [count: number, text: string][] = [
    [
      tally.files.kept.count,
      "there already, and left alone; --overwrite replaces them, though never with a worse file",
    ],
    [carriedOver, "as an earlier run left them, and not taken by this one"],
    [tally.files.skipped.count, "device nodes, fifos or sockets that could not be made"],
    [tally.deleted, "brought back after deletion"],
    [tally.nameless, "without a name, in lost+found"],
    [tally.renamed, `under another name; ${whereListed}`],
    ...[...tally.losses].map(([loss, count]): [number, string] => [count, LOSSES[loss]]),
  ];
  const lines = notes
    .filter(([count]) => count > 0)
    .map(([count, text]) => `${counted(count, "entry", "entries")}: ${text}.`);
  if (tally.losses.has("times") && !hasSystemCalls()) {
    lines.push(
      "Exact times, extended attributes and special files need Linux and the package koffi.",
    );
  }
  return lines;
}
