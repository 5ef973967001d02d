/** What the user should hear about a destination before going to bed. */
import { realpathSync, statfsSync } from "node:fs";
import { counted, displayName, formatCount, formatSize } from "../../base/wording.ts";
import { stretchUnder } from "../../devices/host/source-guard.ts";
import { volatilityOf } from "../../devices/host/volatile-folders.ts";
import { succeeds } from "../host-errors.ts";
import type { RestorePlan } from "../plan.ts";

/** `folder` exists. With `isResumed`, some of the plan has taken its room already. */
export function concernsAbout(folder: string, plan: RestorePlan, isResumed = false): string[] {
  const concerns = [];
  for (const { device } of plan.source.files.volume.members.values()) {
    const source = stretchUnder(folder, device);
    if (!source) continue;
    concerns.push(
      `the destination lies on ${displayName(source.path)}, which is being read; ` +
        "writing there can destroy what is still to be restored",
    );
  }
  const fate = volatilityOf(realpathSync(folder));
  if (fate) concerns.push(`the restored files ${fate}, and be gone after a restart`);
  const { files, folders, bytes } = plan.totals;
  const upTo = isResumed || plan.scope.snapshots ? "up to" : "about";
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
