/** What the user should hear about a destination before going to bed. */
import { readFileSync, realpathSync, statfsSync, statSync } from "node:fs";
import { counted, displayName, formatCount, formatSize } from "../../base/wording.ts";
import { blockDevicesOver } from "../../devices/host/in-use.ts";
import { volatilityOf } from "../../devices/host/volatile-folders.ts";
import { succeeds } from "../host-errors.ts";
import type { RestorePlan } from "../plan.ts";

/** `folder` exists. With `isResumed`, some of the plan has taken its room already. */
export function concernsAbout(folder: string, plan: RestorePlan, isResumed = false): string[] {
  const concerns = [];
  for (const { device } of plan.source.files.volume.members.values()) {
    if (!("path" in device.placement) || !liesOn(folder, device.placement.path)) continue;
    concerns.push(
      `the destination lies on ${displayName(device.placement.path)}, which is being read; ` +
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

/** Whether a folder's filesystem lies on a device or in an image. Only Linux tells. */
function liesOn(folder: string, source: string): boolean {
  let lies = false;
  succeeds(() => {
    const home = deviceOf(realpathSync(folder));
    for (const name of blockDevicesOver(source)) lies ||= statSync(`/dev/${name}`).rdev === home;
  });
  return lies;
}

/** A btrfs gives its files a made-up device number, so the mount table is asked first. */
function deviceOf(folder: string): number {
  let best = { point: "", device: "" };
  for (const line of readFileSync("/proc/self/mounts", "utf8").split("\n")) {
    const [device = "", point = ""] = line.split(" ").map(unescapeOctal);
    const holds = `${folder}/`.startsWith(point === "/" ? point : `${point}/`);
    if (holds && point.length >= best.point.length) best = { point, device };
  }
  const node = best.device.startsWith("/") && statSync(best.device, { throwIfNoEntry: false });
  return node && node.isBlockDevice() ? node.rdev : statSync(folder).dev;
}

function unescapeOctal(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, digits) => String.fromCharCode(parseInt(digits, 8)));
}
