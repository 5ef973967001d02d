/** The two listings that take the place of a check: -Q and -E. */
import type Table from "cli-table3";
import { loadPackage } from "../../base/load-package.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { jsonText } from "../../base/wording.ts";
import { subvolumeExtents } from "../../fsck/extent-holders.ts";
import { compareQuotas, quotasAreCurrent } from "../../fsck/quota-audit.ts";
import { isSubvolumeId, TreeId } from "../../ondisk/key.ts";
import { formatQgroupId } from "../../print-tree/key-text.ts";
import type { Volume } from "../../volume/volume.ts";
import { Exit, type ExitCode } from "../cli/command.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { print, say } from "../terminal/terminal.ts";

export async function printQuotaReport(
  volume: Volume,
  format: string,
  task: Task,
): Promise<ExitCode> {
  if (!volume.root(TreeId.QUOTA)) say("Quotas are not enabled on this filesystem.");
  const groups = await compareQuotas(volume, task);
  const rows = groups.map(({ id, recorded, counted }) => ({
    group: formatQgroupId(id),
    referenced: String(recorded.referenced),
    referencedCounted: String(counted.referenced),
    exclusive: String(recorded.exclusive),
    exclusiveCounted: String(counted.exclusive),
    agrees: recorded.referenced === counted.referenced && recorded.exclusive === counted.exclusive,
  }));
  if (format === "json") {
    print(jsonText({ version: JSON_VERSION, groups: rows }));
  } else if (rows.length > 0) {
    const table = new (loadPackage<typeof Table>("cli-table3"))({
      head: ["Group", "Referenced", "Counted", "Exclusive", "Counted", "Agrees"],
      colAligns: ["left", "right", "right", "right", "right", "left"],
      style: { head: [], border: [], compact: true },
    });
    for (const row of rows) {
      table.push(Object.values({ ...row, agrees: row.agrees ? "yes" : "no" }));
    }
    print(table.toString());
  }
  if (rows.every((row) => row.agrees)) return Exit.OK;
  if (quotasAreCurrent(volume)) return Exit.DAMAGE;
  say("A rescan is due, so the differences are no damage.");
  return Exit.OK;
}

export async function printSubvolumeExtents(
  volume: Volume,
  subvolume: number,
  format: string,
  task: Task,
): Promise<ExitCode> {
  const tree = isSubvolumeId(subvolume) ? volume.tree(subvolume) : undefined;
  if (!tree) throw new StartError(`there is no subvolume ${subvolume}`);
  if (format === "text") print("Offset\tLen\tRoot Refs\tRoots");
  for (const { address, length, holders } of await subvolumeExtents(volume, tree, task)) {
    const fields = {
      address: String(address),
      length: String(length),
      subvolumes: holders.map(String),
    };
    print(
      format === "json"
        ? jsonText(fields)
        : [address, length, holders.length, ...holders].join("\t"),
    );
  }
  return Exit.OK;
}
