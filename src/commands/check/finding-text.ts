import { counted, displayName, formatCount } from "../../base/wording.ts";
import { summaryOf } from "../../checker/catalogue.ts";
import type { Severity } from "../../checker/problem-kind.ts";
import { describeReaction } from "../../checker/problem-wording.ts";
import type { PathFinder } from "../../files/path-finder.ts";
import { AccidentFinding } from "../../fsck/accidents.ts";
import { leadingFindings, type Diagnosis } from "../../fsck/diagnose.ts";
import { describePlace, sentence } from "../../fsck/finding-wording.ts";
import { affectedFiles, type FileSet, type Finding } from "../../fsck/findings.ts";
import { flippedBit, reactionTo, remedyFor } from "../../fsck/interpretation.ts";
import type { SideFiles } from "../../fsck/side-files.ts";
import { fitted, paint, print } from "../terminal/terminal.ts";

/** How much is shown without --verbose. */
const SHOWN_PER_ID = 20;
const FILES_PER_FINDING = 50;
/** Once this many paths are on the screen, each further finding shows only a few. */
const FILES_IN_FULL = 100;
const FILES_PER_LATER_FINDING = 5;
const FILES_PER_SIDE = 10;
const CONSEQUENCES_PER_FINDING = 3;

const INDENT = " ".repeat(7);
const TEXT_WIDTH = 92;
const COLOURS = { error: "red", warning: "yellow", note: "cyan" } as const satisfies Record<
  Severity,
  string
>;

export function printFindings(diagnosis: Diagnosis, verbose: boolean): void {
  const { accidents, paths } = diagnosis;
  const findings = verbose ? [...accidents, ...diagnosis.findings] : leadingFindings(diagnosis);
  const byId = new Map<string, Finding[]>();
  const said = new Set<string>();
  let listed = 0;
  for (const finding of findings) {
    const peers = byId.get(finding.problem.id) ?? [];
    byId.set(finding.problem.id, peers);
    if (peers.push(finding) > SHOWN_PER_ID && !verbose) continue;
    printHeading(finding, paths);
    for (const text of adviceOn(finding)) {
      const identity = `${finding.problem.id} ${text}`;
      if (!said.has(identity)) printParagraph(text);
      said.add(identity);
    }
    const accident = finding instanceof AccidentFinding ? finding : undefined;
    // With --verbose its consequences follow in full.
    if (!accident || !verbose) printConsequences(finding, paths, verbose);
    for (const side of accident?.sides ?? []) printSide(side, verbose);
    const limit = listed < FILES_IN_FULL ? FILES_PER_FINDING : FILES_PER_LATER_FINDING;
    printFiles(finding, paths, verbose ? Infinity : limit);
    listed += Math.min(finding.files.size, limit);
  }
  for (const [id, peers] of byId) {
    if (verbose || peers.length <= SHOWN_PER_ID) continue;
    const hidden = peers.slice(SHOWN_PER_ID);
    const affected = affectedFiles(hidden).size;
    const files = affected > 0 ? `, affecting ${counted(affected, "file")}` : "";
    print();
    print(`... and ${formatCount(hidden.length)} more of ${id}${files}; -v lists them all.`);
  }
}

function printHeading(finding: Finding, paths: PathFinder): void {
  const { problem, severity } = finding;
  print();
  const heading = [
    paint[COLOURS[severity]](severity),
    paint.bold(problem.id),
    describePlace(problem.place, paths),
  ];
  print(heading.join("  ").trimEnd());
  const bit = flippedBit(finding);
  printParagraph(sentence(problem));
  if (bit !== undefined) printParagraph(`The two values differ in just one bit (bit ${bit}).`);
}

/** What Linux does, and what to do if not a repair. As a rule it is the same for a whole id. */
function adviceOn(finding: Finding): string[] {
  const { problem, severity } = finding;
  const isPlainError = severity === "error" && !(finding instanceof AccidentFinding);
  const remedy = remedyFor(problem);
  return [
    ...(isPlainError ? [describeReaction(reactionTo(problem))] : []),
    ...(typeof remedy === "string" ? [] : [remedy.instead]),
  ];
}

function printConsequences(finding: Finding, paths: PathFinder, verbose: boolean): void {
  const { consequenceCount: count } = finding;
  if (count === 0) return;
  const shown = finding.consequences.slice(0, verbose ? undefined : CONSEQUENCES_PER_FINDING);
  const lead = counted(count, "more problem goes", "more problems go");
  print(`${INDENT}${lead} with it${shown.length < count ? ", such as" : ""}:`);
  for (const each of shown) {
    const place = describePlace(each.place, paths);
    print(paint.dim(fitted(`${INDENT}  ${each.id}: ${summaryOf(each)}${place && ` (${place})`}`)));
  }
}

function printSide({ names, files, paths }: SideFiles, verbose: boolean): void {
  const count = counted(files.size, "file");
  if (files.size === 0) return print(`${INDENT}No file is on ${names} alone.`);
  print(
    `${INDENT}Only ${names} has ${count}, or that version of ${files.size > 1 ? "them" : "it"}:`,
  );
  printPaths(files, paths, verbose ? Infinity : FILES_PER_SIDE);
}

function printFiles({ files }: Finding, paths: PathFinder, limit: number): void {
  if (files.size === 0) return;
  print(`${INDENT}${counted(files.size, "file is", "files are")} affected:`);
  printPaths(files, paths, limit);
}

function printPaths(files: FileSet, paths: PathFinder, limit: number): void {
  let left = Math.min(files.size, limit);
  const hidden = files.size - left;
  for (const file of files) {
    if (left-- === 0) break;
    print(`${INDENT}  ${displayName(paths.pathOf(file))}`);
  }
  if (hidden > 0) print(`${INDENT}  ... and ${formatCount(hidden)} more; -v lists them all.`);
}

function printParagraph(text: string): void {
  const lines = text.match(new RegExp(`\\S.{0,${TEXT_WIDTH}}(?=\\s|$)|\\S+`, "g")) ?? [];
  for (const line of lines) print(fitted(INDENT + line));
}
