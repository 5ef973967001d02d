/** What a repair leaves, and what the user should do next. */
import type { Problem } from "../../checker/catalogue.ts";
import { REMEDY_COMMANDS } from "../../checker/problem-wording.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { reactionTo, remedyFor } from "../../fsck/interpretation.ts";
import { isSubvolumeId, TreeId } from "../../ondisk/key.ts";
import { missingDevids, mountsForWriting } from "../../repair/devices.ts";
import { faultsOf, isBareAbsence } from "../../repair/proposal.ts";
import type { Volume } from "../../volume/volume.ts";
import { fitted } from "../terminal/terminal.ts";

/** The filesystem as a repair or a rescue step leaves it, and its check. */
export interface Aftermath {
  readonly result: Volume;
  readonly outcome: Diagnosis;
}

/** Whether nothing is wrong but that devices are missing, and they can be replaced. */
export function isOnlyDegraded({ result, outcome }: Aftermath): boolean {
  return faultsOf(outcome).every(isBareAbsence) && mountsForWriting(result);
}

/** Lines for the user. `source` opens the same filesystem in another command. */
export function describeAftermath({ result, outcome }: Aftermath, source: string): string[] {
  const faults = faultsOf(outcome).filter((finding) => !isBareAbsence(finding));
  const found = faults.flatMap((each) => [each.problem, ...each.consequences]);
  const isDegraded = missingDevids(result).length > 0;
  const blocker = found.find((each) => stopsMount(each, result));
  const worst = blocker ?? found[0];
  if (worst) {
    const mayStop = found.some((each) => reactionTo(each) === "rejects-block");
    const mount = blocker ? "; Linux will not mount it" : mayStop ? "; Linux may not mount it" : "";
    return [
      `Damage remains (${worst.id})${mount}.`,
      nextStep(worst, isDegraded ? `--degraded ${source}` : source),
    ];
  }
  if (!mountsForWriting(result)) {
    return ["Too many devices are missing to replace them; it mounts only with -o ro,degraded."];
  }
  return isDegraded
    ? ["Mount it with -o degraded, and run btrfs replace for each missing device."]
    : [];
}

/** The command that mends a problem, or what to do instead. */
function nextStep(found: Problem, source: string): string {
  const remedy = remedyFor(found);
  if (typeof remedy !== "string") return fitted(remedy.instead);
  return `Next:  btrfs-doctor ${REMEDY_COMMANDS[remedy]} --dry-run ${source}`;
}

/** A mount reads all of the root tree, and the root block of each tree but the other subvolumes. */
function stopsMount(found: Problem, volume: Volume): boolean {
  const { tree, block } = found.place;
  const reaction = reactionTo(found);
  if (reaction !== "rejects-block" || tree === undefined) return reaction === "refuses-mount";
  const isOpened = tree === TreeId.FS || !isSubvolumeId(tree);
  return tree === TreeId.ROOT || (isOpened && volume.root(tree)?.pointer.address === block);
}
