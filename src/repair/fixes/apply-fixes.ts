import type { Task } from "../../base/task.ts";
import type { Plan } from "../plan.ts";

type Fix = (plan: Plan, task: Task) => Promise<void>;

/** Each sees the edits of those before it. */
const FIXES: readonly Fix[] = [];

/** Mends single items of the primary trees, in the plan. */
export async function applyFixes(plan: Plan, task: Task): Promise<void> {
  for (const fix of FIXES) await fix(plan, task);
}
