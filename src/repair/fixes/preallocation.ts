/** Checksums of space that is only preallocated would stand in the way of the first write to it. */
import { IntervalSet } from "../../base/interval-set.ts";
import { findExtentOwners } from "../../files/extent-owners.ts";
import { neededLength, neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { ExtentType, fileExtent } from "../../ondisk/file-items.ts";
import { cutChecksums } from "../data/checksum-edits.ts";
import type { Scope } from "./scope.ts";

/** It comes last, since only then is it known which written extents stay. */
export async function fixPreallocation(scope: Scope): Promise<void> {
  const { plan, coverage, task } = scope;
  const suspect = coverage.summedPreallocation;
  // A subvolume that is being deleted may still hold the written extent.
  if (suspect.isEmpty || plan.volume.roots().some((root) => root.isDead)) return;
  const written = new IntervalSet();
  const edited = new Set<number>();
  for (const { id, tree } of scope.subvolumes) {
    edited.add(id);
    for (const cursor = tree.items(); cursor.next();) {
      const { item } = cursor;
      if (item.slot === 0 && task.due) await task.pause();
      if (!pointsAtDisk(item)) continue;
      if (fileExtent.type.get(item.view, item.at) === ExtentType.PREALLOC) continue;
      const [start, end] = [neededStart(item), neededStart(item) + neededLength(item)];
      if (suspect.overlaps(start, end)) written.add(start, end);
    }
  }
  await findExtentOwners(
    plan.volume,
    suspect,
    task,
    ({ subvolume, isPreallocated, start, end }) => {
      if (!isPreallocated && !edited.has(subvolume)) written.add(start, end);
    },
  );
  for (const [start, end] of suspect.minus(written)) {
    if (!coverage.summed.overlaps(start, end)) continue;
    cutChecksums(plan, start, end);
    plan.fix("remove the checksums of preallocated space, which holds no data");
  }
}
