/** `restore -l` and `restore -D`, which write nothing. */
import type { Task } from "../../base/task.ts";
import { counted, formatCount, formatSize, jsonText, pathFields } from "../../base/wording.ts";
import { PathFinder } from "../../files/path-finder.ts";
import { ROOT_DIR_INODE } from "../../files/subvolume.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { isSubvolumeId } from "../../ondisk/key.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import type { Outcome } from "../../restore/destination.ts";
import type { RestorePlan } from "../../restore/plan.ts";
import { recordOf, Tally } from "../../restore/report.ts";
import { rehearseRestore } from "../../restore/restore.ts";
import type { Volume } from "../../volume/volume.ts";
import { print, say } from "../terminal/terminal.ts";
import { describeCaveats, displayPath, snapshotNotes } from "./summary.ts";

/** Room for a size below 100 TB. */
const SIZE_WIDTH = 18;

/** The lines are those of btrfs-progs, with each subvolume's path added. */
export function listRoots(volume: Volume, isJson: boolean): void {
  const paths = new PathFinder(volume);
  for (const { id, key, pointer: rootBlock, isDead } of volume.roots()) {
    const isNamed = isSubvolumeId(id) && !isDead;
    const path = isNamed ? paths.pathOf({ subvolume: id, inode: ROOT_DIR_INODE }) : undefined;
    const { address, level, generation } = rootBlock;
    if (isJson) {
      const numbers = { id: `${key.objectid}`, address: `${address}`, generation: `${generation}` };
      print(jsonText({ ...numbers, level, deleted: isDead, ...(path && pathFields(path)) }));
    } else {
      const note = path
        ? ` path ${displayPath(path.toString("latin1"))}`
        : isDead
          ? " deleted"
          : "";
      print(` tree key ${formatKey(key)} ${address} level ${level}${note}`);
    }
  }
}

export async function listFiles(
  plan: RestorePlan,
  isJson: boolean,
  listen: (outcome: Outcome) => void,
  task: Task,
): Promise<Tally> {
  const tally = new Tally();
  const onOutcome = (outcome: Outcome): void => {
    tally.add(outcome);
    listen(outcome);
    const { inode, verdict, path } = outcome.entry;
    if (path === "" && !verdict.showsDamage) return;
    if (isJson) return print(jsonText(rehearsalRecord(outcome)));
    const isFolder = inode.type === FileType.DIR;
    const size = (isFolder ? "" : formatCount(inode.size)).padStart(SIZE_WIDTH);
    const note = verdict.caveats.length > 0 ? `  (${describeCaveats(verdict)})` : "";
    print(`${size}  ${displayPath(path)}${isFolder ? "/" : ""}${note}`);
  };
  const omissions = await rehearseRestore(plan, { onOutcome }, task);
  const show = isJson ? say : print;
  const { count, bytes } = tally.written;
  show(
    `${counted(count, "file")} of ${formatSize(bytes)} in ${counted(tally.folders, "folder")} ` +
      "would come back. No data was read, so none is verified.",
  );
  snapshotNotes(omissions).forEach((note) => show(note));
  return tally;
}

/** Nothing is proven intact before its data is read. */
export function rehearsalRecord(outcome: Outcome): object {
  const record = recordOf(outcome);
  return record.status === "intact" ? { ...record, status: undefined } : record;
}
