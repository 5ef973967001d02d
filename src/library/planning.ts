/** What `check --repair --dry-run` works out, as plain data. */
import type { Task } from "../base/task.ts";
import { diagnose } from "../fsck/diagnose.ts";
import { requireGivenUp } from "../repair/claims.ts";
import type { PlanEntry } from "../repair/plan.ts";
import { refuseUnsound } from "../repair/proposal.ts";
import { Refusal } from "../repair/refusal.ts";
import { proposeRepair } from "../repair/repair.ts";
import type { Volume } from "../volume/volume.ts";
import type { OptionsOf } from "./options.ts";
import type * as Public from "./api.ts";

export async function planRepair(
  volume: Volume,
  { verifyData, degraded }: OptionsOf<"planRepair">,
  task: Task,
): Promise<Public.RepairPlan> {
  const diagnosis = await diagnose(volume, { verifyData }, task);
  const none = { fixed: [], lost: [], dataVerified: diagnosis.isDataVerified };
  try {
    requireGivenUp(volume.accidents, []);
    const proposal = await proposeRepair(volume, diagnosis, { verifyData, degraded }, task);
    if (!proposal) return { status: "nothing-to-do", ...none };
    refuseUnsound(proposal);
    const { plan } = proposal;
    const stepOf = ({ text, files }: PlanEntry): Public.RepairPlan["fixed"][number] => ({
      summary: text,
      paths: files.map((file) => plan.paths.pathOf(file).toString()),
    });
    return {
      ...none,
      status: "planned",
      fixed: plan.fixed.map(stepOf),
      lost: plan.lost.map(stepOf),
    };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return {
      status: "refused",
      ...none,
      refusal: { reason: error.message, instead: error.instead },
    };
  }
}
