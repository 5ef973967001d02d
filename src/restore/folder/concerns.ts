/** What the user should hear about a destination before going to bed. */
import { statfsSync } from "node:fs";
import { counted, formatCount, formatSize } from "../../base/wording.ts";
import { succeeds } from "../host-errors.ts";
import type { Plan } from "../plan.ts";

/** `folder` exists. With `isResumed`, some of the plan has taken its room already. */
export function concernsAbout(folder: string, plan: Plan, isResumed = false): string[] {
  const concerns: string[] = [];
  const { files, folders, bytes } = plan.totals;
  const upTo = isResumed || plan.snapshots ? "up to" : "about";
  succeeds(() => {
    const { bsize, blocks, bavail, files: inodes, ffree } = statfsSync(folder);
    // A file leaves half of its last block unused, on average.
    const needed = bytes + (files * bsize) / 2;
    if (blocks > 0 && bavail * bsize < needed) {
      concerns.push(
        `the destination has ${formatSize(bavail * bsize)} free, ` +
          `and the files need ${upTo} ${formatSize(needed)}`,
      );
    }
    if (inodes > 0 && ffree < files + folders) {
      concerns.push(
        `the destination has room for ${counted(ffree, "more file")}, ` +
          `and there are ${upTo} ${formatCount(files + folders)}`,
      );
    }
  });
  return concerns;
}
