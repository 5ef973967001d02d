/** The plan of a repair, as text and as JSON. */
import { counted, displayName, formatCount, formatSize, pathFields } from "../../base/wording.ts";
import type { PathFinder } from "../../files/path-finder.ts";
import { sizeOf } from "../../repair/commit/changes.ts";
import type { PlanEntry } from "../../repair/plan.ts";
import { faultsOf, type Proposal } from "../../repair/proposal.ts";
import { printFindings } from "../check/finding-text.ts";
import { fitted, paint, print } from "../terminal/terminal.ts";

/** Without --verbose. Files that lose something are always listed in full. */
const FILES_PER_FIX = 20;

export function printProposal(proposal: Proposal, verbose: boolean): void {
  const { plan, changes, outcome, objections } = proposal;
  print();
  print(paint.bold("The plan is to:"));
  for (const entry of plan.fixed) printEntry(entry, plan.paths, verbose ? Infinity : FILES_PER_FIX);
  print();
  print(paint.bold(plan.lost.length > 0 ? "It gives up:" : "Nothing is given up."));
  for (const entry of plan.lost) printEntry(entry, plan.paths, Infinity);
  print();
  if (objections.length > 0) {
    print(paint.bold("The plan was tried out in memory, and would leave this:"));
    printFindings({ ...outcome, findings: objections }, verbose);
    return print();
  }
  const left = faultsOf(outcome).length;
  const result = left > 0 ? `still finds ${counted(left, "problem")}, none new` : "finds no damage";
  print(`The plan was tried out in memory: a check of the result ${result}.`);
  print(`It writes ${formatSize(sizeOf(changes))}.`);
}

function printEntry({ text, files }: PlanEntry, paths: PathFinder, limit: number): void {
  print(fitted(`  - ${text}${files.length > 0 ? ":" : ""}`, "  - ".length));
  for (const file of files.slice(0, limit)) print(`      ${displayName(paths.pathOf(file))}`);
  if (files.length > limit) {
    print(`      ... and ${formatCount(files.length - limit)} more; -v lists them all.`);
  }
}

/** The fields are described in docs/json.md. */
export function proposalJson({ plan, changes, outcome }: Proposal): object {
  const entryJson = ({ text, files }: PlanEntry): object => ({
    summary: text,
    files: files.map((file) => ({
      ...pathFields(plan.paths.pathOf(file)),
      subvolume: String(file.subvolume),
      inode: String(file.inode),
    })),
  });
  return {
    fixed: plan.fixed.map(entryJson),
    lost: plan.lost.map(entryJson),
    remaining: faultsOf(outcome).map(({ problem }) => problem.id),
    bytes: String(sizeOf(changes)),
  };
}
