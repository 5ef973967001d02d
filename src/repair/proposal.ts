import type { Task } from "../base/task.ts";
import { counted, displayName } from "../base/wording.ts";
import { kindOf, summaryOf } from "../checker/catalogue.ts";
import type { Device } from "../devices/device.ts";
import { diagnose, type Diagnosis } from "../fsck/diagnose.ts";
import type { Finding } from "../fsck/findings.ts";
import type { Volume } from "../volume/volume.ts";
import { plannedDevices, type Changes } from "./commit/changes.ts";
import { measureCost } from "./cost.ts";
import type { FileId, Plan } from "./plan.ts";
import { Refusal, WHOLE_REPAIR } from "./refusal.ts";

/** A repair that is planned to the last byte and tried out, but not written. */
export interface Proposal {
  readonly plan: Plan;
  readonly changes: Changes;
  /** The filesystem as the changes would leave it. `plan.volume` is the one before. */
  readonly result: Volume;
  /** The check of `result`. */
  readonly outcome: Diagnosis;
  /** Whether that check read the file data too. */
  readonly isDataVerified: boolean;
  /** The findings of `outcome` that forbid writing. */
  readonly objections: readonly Finding[];
  /** Proven files that the plan would change, although nobody asked for it. They forbid it too. */
  readonly harmed: readonly FileId[];
}

export interface Standard {
  readonly verifyData: boolean;
  readonly workers?: number;
  open(devices: readonly Device[]): Promise<Volume>;
  /** Whether an error or a warning may remain. */
  tolerates(finding: Finding): boolean;
  /** Set if the user asked to give up what this state has: a newer root, or a log. */
  readonly abandoned?: Volume;
}

/** Runs the whole check on the planned result, and lists what it costs. */
export async function tryOut(
  plan: Plan,
  changes: Changes,
  standard: Standard,
  task: Task,
): Promise<Proposal> {
  const result = await standard.open(plannedDevices(plan.volume, changes));
  const outcome = await diagnose(result, standard, task);
  const objections = faultsOf(outcome).filter((finding) => !standard.tolerates(finding));
  const { abandoned } = standard;
  const harmed =
    objections.length > 0 ? [] : await measureCost(plan, abandoned ?? plan.volume, result, task);
  const isDataVerified = standard.verifyData;
  return {
    plan,
    changes,
    result,
    outcome,
    isDataVerified,
    objections,
    harmed: abandoned ? [] : harmed,
  };
}

/** A plan is not written if it leaves damage, or changes a proven file. One step is no whole repair. */
export function refuseUnsound({ plan, objections, harmed }: Proposal, isWhole = true): void {
  if (objections[0]) {
    const { problem } = objections[0];
    const left = `${problem.id}: ${summaryOf(problem)}`;
    if (!isWhole) throw new Refusal(`this step alone would add a problem (${left})`, WHOLE_REPAIR);
    const { remedy } = kindOf(problem);
    const instead = typeof remedy === "string" ? undefined : remedy.instead;
    throw new Refusal(`the repair would leave damage behind (${left})`, instead);
  }
  if (!harmed[0]) return;
  const example = displayName(plan.paths.pathOf(harmed[0]));
  throw new Refusal(
    `the plan would change ${counted(harmed.length, "file")} with nothing wrong, such as ${example}`,
    "Copy the files out with btrfs-doctor restore. This is a fault of ours, so please report it.",
  );
}

/** The errors and warnings. */
export function faultsOf({ findings }: Pick<Diagnosis, "findings">): Finding[] {
  return findings.filter((finding) => finding.severity !== "note");
}

/** A device is missing, and that has cost no tree block. */
export function isBareAbsence({ problem, consequenceCount }: Finding): boolean {
  return problem.id === "device-missing" && consequenceCount === 0;
}
