/** Checksums of space that is only preallocated would stand in the way of the first write to it. */
import { IntervalSet } from "../../base/interval-set.ts";
import { cutChecksums } from "../data/checksum-edits.ts";
import type { Scope } from "./scope.ts";

/** It comes last, since only then is it known which written extents stay. */
export async function fixPreallocation(scope: Scope): Promise<void> {
  const { plan, coverage } = scope;
  const suspect = coverage.summedPreallocation;
  // A subvolume that is being deleted may still hold the written extent.
  if (suspect.isEmpty || plan.volume.roots().some((root) => root.isDead)) return;
  const written = new IntervalSet();
  await scope.findOwners(suspect, "needed", ({ isPreallocated, start, end }) => {
    if (!isPreallocated) written.add(start, end);
  });
  for (const [start, end] of suspect.minus(written)) {
    if (!coverage.summed.overlaps(start, end)) continue;
    cutChecksums(plan, start, end);
    plan.fix("remove the checksums of preallocated space, which holds no data");
  }
}
