import type { Task } from "../base/task.ts";
import type { Device } from "../devices/device.ts";
import { diagnose, type Diagnosis } from "../fsck/diagnose.ts";
import type { Finding } from "../fsck/findings.ts";
import type { Volume } from "../volume/volume.ts";
import { plannedDevices, type Changes } from "./commit/changes.ts";
import { measureCost } from "./cost.ts";
import type { FileId, Plan } from "./plan.ts";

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

/** The errors and warnings. */
export function faultsOf({ findings }: Pick<Diagnosis, "findings">): Finding[] {
  return findings.filter((finding) => finding.severity !== "note");
}

/** A device is missing, and that has cost no tree block. */
export function isBareAbsence({ problem, consequenceCount }: Finding): boolean {
  return problem.id === "device-missing" && consequenceCount === 0;
}
