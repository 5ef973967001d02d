/** How a restore ends, for a person and for a program. */
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { loadPackage } from "../../base/load-package.ts";
import { hasSystemCalls } from "../../base/platform.ts";
import { counted, displayName, formatCount, formatSize } from "../../base/wording.ts";
import { CAUSES, STATUSES, type Finding, type Status } from "../../files/verdict.ts";
import { LOSSES } from "../../restore/destination.ts";
import type { Tally } from "../../restore/report.ts";
import type { Outcome } from "../../restore/restore.ts";
import { paint, print } from "../terminal.ts";

const RANGES_SHOWN = 2;
/** These rows appear only when they count something. */
const RARE_STATUSES: readonly Status[] = ["kept", "skipped"];

export function displayPath(path: ByteString): string {
  return displayName(bytesOf(path || "."));
}

/** `show` takes each line; it is not stdout while an archive goes there. */
export function printSummary(tally: Tally, report: string | undefined, show = print): void {
  show(tableOf(tally));
  for (const note of notesOf(tally)) show(note);
  if (tally.troubled === 0) return;
  show("");
  for (const outcome of tally.examples) show(describeOutcome(outcome));
  const more = tally.troubled - tally.examples.length;
  if (more > 0) show(`... and ${formatCount(more)} more.`);
  if (report !== undefined) show(`All are listed in ${displayName(report)}.`);
  else if (more > 0) show("Run again with --overwrite --report FILE to have them all listed.");
}

export function describeOutcome({ entry, path }: Outcome): string {
  const { status, findings } = entry.verdict;
  const colour = { damaged: paint.red, lost: paint.red, intact: paint.green }[status as string];
  const label = (colour ?? paint.yellow)(status.padEnd("unverified".length));
  const worstFirst = findings.toSorted((a, b) => rankOf(b) - rankOf(a));
  const reasons = findings.length > 0 ? `: ${worstFirst.map(describeFinding).join("; ")}` : "";
  return `${label}  ${displayPath(path)}${reasons}`;
}

function rankOf({ cause }: Finding): number {
  return STATUSES.indexOf(CAUSES[cause].status);
}

function describeFinding({ message, ranges }: Finding): string {
  if (ranges.length === 0) return message;
  const shown = ranges.slice(0, RANGES_SHOWN).map(([start, end]) => `${start}-${end - 1}`);
  return `${message} (bytes ${shown.join(", ")}${ranges.length > RANGES_SHOWN ? ", ..." : ""})`;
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

function notesOf(tally: Tally): string[] {
  const notes: [count: number, text: string][] = [
    [tally.files.kept.count, "there already and not compared; --overwrite replaces them"],
    [tally.files.skipped.count, "device nodes, fifos or sockets that could not be made"],
    [tally.deleted, "brought back after deletion"],
    [tally.nameless, "without a name, in lost+found"],
    [tally.renamed, "under another name"],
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
