/** Mends single items of the primary trees, in the plan. Each family sees the edits of those before. */
import type { Task } from "../../base/task.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import type { Plan } from "../plan.ts";
import { fixChecksumItems } from "./checksum-items.ts";
import { fixFileChecksums } from "./file-checksums.ts";
import { fixContestedSpace, fixFileItems } from "./file-items.ts";
import { fixInodes } from "./inodes.ts";
import { fixItemValues } from "./item-values.ts";
import { fixNames } from "./names.ts";
import { fixPreallocation } from "./preallocation.ts";
import { fixRootItems } from "./root-items.ts";
import { Scope } from "./scope.ts";
import { fixSubvolumeLinks } from "./subvolume-links.ts";

export async function applyFixes(plan: Plan, diagnosis: Diagnosis, task: Task): Promise<void> {
  const coverage = await fixChecksumItems(plan, diagnosis, task);
  const scope = new Scope(plan, coverage, task);
  fixRootItems(scope);
  await scope.include(diagnosis);

  task.begin("Planning fixes");
  for (const subvolume of scope.subvolumes) {
    const discredited = await fixItemValues(subvolume);
    await fixFileItems(subvolume);
    await fixNames(subvolume, discredited);
  }
  await fixContestedSpace(scope);
  fixSubvolumeLinks(scope);
  for (const subvolume of scope.subvolumes) await fixInodes(subvolume);
  await fixFileChecksums(scope);
  await fixPreallocation(scope);
}
