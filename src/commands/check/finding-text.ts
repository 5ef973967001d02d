import { counted, displayName, formatCount } from "../../base/wording.ts";
import { summaryOf, type Place, type Problem } from "../../checker/catalogue.ts";
import type { Severity } from "../../checker/problem-kind.ts";
import { describeReaction } from "../../checker/problem-wording.ts";
import type { PathFinder } from "../../files/path-finder.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import type { Finding } from "../../fsck/findings.ts";
import { flippedBit, reactionTo, remedyFor } from "../../fsck/interpretation.ts";
import { isSubvolumeId, ObjectId } from "../../ondisk/key.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import { fitted, paint, print } from "../terminal.ts";

/** How much is shown without --verbose. */
const FINDINGS_PER_ID = 20;
const FILES_PER_FINDING = 50;
const CONSEQUENCES_PER_FINDING = 3;

const INDENT = " ".repeat(7);
const TEXT_WIDTH = 92;
const COLOURS = { error: "red", warning: "yellow", note: "cyan" } as const satisfies Record<
  Severity,
  string
>;

export function printFindings({ findings, paths }: Diagnosis, verbose: boolean): void {
  const counts = new Map<string, number>();
  for (const finding of findings) {
    const count = (counts.get(finding.problem.id) ?? 0) + 1;
    counts.set(finding.problem.id, count);
    if (verbose || count <= FINDINGS_PER_ID) printFinding(finding, paths, verbose);
  }
  for (const [id, count] of counts) {
    if (verbose || count <= FINDINGS_PER_ID) continue;
    print();
    print(`... and ${formatCount(count - FINDINGS_PER_ID)} more of ${id}; -v lists them all.`);
  }
}

function printFinding(finding: Finding, paths: PathFinder, verbose: boolean): void {
  const { problem, severity } = finding;
  print();
  const heading = [
    paint[COLOURS[severity]](severity),
    paint.bold(problem.id),
    describePlace(problem.place, paths),
  ];
  print(heading.join("  ").trimEnd());
  const bit = flippedBit(finding);
  const remedy = remedyFor(problem);
  printParagraph(sentence(problem));
  if (bit !== undefined) printParagraph(`The two values differ in just one bit (bit ${bit}).`);
  if (severity === "error") printParagraph(describeReaction(reactionTo(problem)));
  if (typeof remedy !== "string") printParagraph(remedy.instead);
  printConsequences(finding, paths, verbose);
  printFiles(finding, paths, verbose);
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

function printFiles({ files }: Finding, paths: PathFinder, verbose: boolean): void {
  if (files.size === 0) return;
  print(`${INDENT}${counted(files.size, "file is", "files are")} affected:`);
  let left = verbose ? files.size : Math.min(files.size, FILES_PER_FINDING);
  const hidden = files.size - left;
  for (const file of files) {
    if (left-- === 0) break;
    print(`${INDENT}  ${displayName(paths.pathOf(file))}`);
  }
  if (hidden > 0) print(`${INDENT}  ... and ${formatCount(hidden)} more; -v lists them all.`);
}

/** "block 30539776, slot 3, key (257 INODE_ITEM 0) of subvolume 256 (/home)". */
function describePlace(
  { device, tree, block, slot, key, inode }: Place,
  paths: PathFinder,
): string {
  const within = [
    block !== undefined && `block ${block}`,
    slot !== undefined && `slot ${slot}`,
    key && `key ${formatKey(key)}`,
    inode !== undefined && `inode ${inode}`,
  ];
  const inTree = [
    within.filter(Boolean).join(", "),
    tree !== undefined && describeTreeWithPath(tree, paths),
  ];
  const parts = [inTree.filter(Boolean).join(" of "), device !== undefined && `device ${device}`];
  return parts.filter(Boolean).join(", ");
}

function describeTreeWithPath(tree: number, paths: PathFinder): string {
  if (!isSubvolumeId(tree)) return describeTree(tree);
  const path = displayName(paths.pathOf({ subvolume: tree, inode: ObjectId.FIRST_FREE }));
  return path.startsWith("/") ? `subvolume ${tree} (${path})` : `subvolume ${tree}`;
}

function sentence(problem: Problem): string {
  const clause = summaryOf(problem);
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1)}.`;
}

function printParagraph(text: string): void {
  const lines = text.match(new RegExp(`\\S.{0,${TEXT_WIDTH}}(?=\\s|$)|\\S+`, "g")) ?? [];
  for (const line of lines) print(fitted(INDENT + line));
}
