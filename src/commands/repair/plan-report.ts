/** The plan of a repair, as text and as JSON. */
import { counted, displayName, formatCount, formatSize, pathFields } from "../../base/wording.ts";
import type { PathFinder } from "../../files/path-finder.ts";
import { isSubvolumeId, TreeId } from "../../ondisk/key.ts";
import { sizeOf } from "../../repair/commit/changes.ts";
import type { PlanEntry } from "../../repair/plan.ts";
import { faultsOf, type Proposal } from "../../repair/proposal.ts";
import { printFindings } from "../check/finding-text.ts";
import { fitted, paint, print } from "../terminal/terminal.ts";

/** Without --verbose. Files that lose more than a warning are always listed in full. */
const FILES_PER_ENTRY = 20;

export function printProposal(proposal: Proposal, verbose: boolean, source: string): void {
  const { plan, changes, outcome, objections, isDataVerified } = proposal;
  print();
  print(paint.bold("The plan is to:"));
  const limit = verbose ? Infinity : FILES_PER_ENTRY;
  for (const entry of plan.fixed) printEntry(entry, plan.paths, limit);
  print();
  if (plan.lost.length > 0) print(paint.bold("It gives up:"));
  for (const entry of plan.lost) printEntry(entry, plan.paths, entry.isDoubt ? limit : Infinity);
  if (plan.lost.length > 0) printRemainder(proposal);
  if (!isDataVerified && !plan.hasReadData) printUnreadData(source);
  // Checksums that the plan itself computed prove nothing.
  if (isDataVerified && !plan.hasReadData && plan.lost.length === 0 && outcome.isClean) {
    print(paint.bold("Nothing is given up, and all data that has checksums was verified."));
  }
  print();
  if (objections.length > 0) {
    print(paint.bold("The plan was tried out in memory, and would leave this:"));
    printFindings({ ...outcome, findings: objections }, verbose);
    return print();
  }
  const left = faultsOf(outcome).length;
  const result = left > 0 ? `still finds ${counted(left, "problem")}, none new` : "finds no damage";
  const checked = isDataVerified ? "the result" : "the result's metadata";
  print(`The plan was tried out in memory: a check of ${checked} ${result}.`);
  print(`It writes ${formatSize(sizeOf(changes))}.`);
}

/** What no record names cannot be listed, so only the totals show how much of that there is. */
function printRemainder({ plan, result, outcome }: Proposal): void {
  const [before, after] = [plan.volume, result].map(({ superblock }) =>
    formatSize(Number(superblock.fields.bytesUsed)),
  );
  const rootDirectories = result
    .roots()
    .filter(({ id, isDead }) => !isDead && (isSubvolumeId(id) || id === TreeId.DATA_RELOC));
  const left = counted(
    outcome.inodeCount - rootDirectories.length,
    "file or directory",
    "files and directories",
  );
  // A superblock that a scan inferred counts nothing.
  const now = plan.volume.superblock.fields.bytesUsed > 0n ? `; ${before} are in use now` : "";
  print(paint.bold(`That leaves ${left} in ${after}${now}.`));
}

export function printUnreadData(source: string): void {
  print(paint.bold("File data was not read, so files may be damaged that are not listed here."));
  print(`To find out:  btrfs-doctor check --check-data-csum ${source}`);
}

function printEntry({ text, files }: PlanEntry, paths: PathFinder, limit: number): void {
  print(fitted(`  - ${text}${files.length > 0 ? ":" : ""}`, "  - ".length));
  for (const file of files.slice(0, limit)) print(`      ${displayName(paths.pathOf(file))}`);
  if (files.length > limit) {
    print(`      ... and ${formatCount(files.length - limit)} more; -v lists them all.`);
  }
}

/** The fields are described in docs/json.md. */
export function proposalJson({ plan, changes, outcome, isDataVerified }: Proposal): object {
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
    dataVerified: isDataVerified,
    remaining: faultsOf(outcome).map(({ problem }) => problem.id),
    bytes: String(sizeOf(changes)),
  };
}
