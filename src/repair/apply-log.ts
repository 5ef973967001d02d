/** A new generation cannot carry the old one's log, so the log is replayed into the plan. */
import { describeLogFault } from "../files/log/log-fault.ts";
import { replayLog } from "../files/log/replay.ts";
import { keysOf, KeyType, ObjectId } from "../ondisk/key.ts";
import { linksIn } from "../ondisk/links.ts";
import { readRange } from "../volume/tree.ts";
import { putChecksums } from "./data/checksum-edits.ts";
import type { FileId, Plan } from "./plan.ts";
import { Refusal } from "./refusal.ts";

const CHECKSUM_KEYS = keysOf(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM);

export function applyLog(plan: Plan): void {
  const { volume } = plan;
  if (!volume.rootPointers.log) return;
  const { subvolumes, checksums, faults } = replayLog(volume);
  const fault = faults.find(({ kind }) => kind !== "missing-checksum");
  if (fault) {
    throw new Refusal(
      `the log cannot be replayed (${describeLogFault(fault)})`,
      "See what dropping it would cost with btrfs-doctor rescue zero-log --dry-run, drop it, " +
        "and run this again.",
    );
  }
  for (const [id, tree] of subvolumes) plan.restart(id, tree);
  for (const log of checksums) {
    for (const item of readRange(log, CHECKSUM_KEYS).readable) {
      putChecksums(plan, item.offset, item.data());
    }
  }
  plan.fix("replay the log, as a mount would");
}

/** The files that the readable part of the log changes. The plan learns their logged names. */
export function loggedFiles({ volume, paths }: Plan): FileId[] {
  const files = [];
  for (const root of volume.logRoots()) {
    const subvolume = Number(root.key.offset);
    for (const item of readRange(volume.treeAt(root.pointer)).readable) {
      if (item.type === KeyType.INODE_ITEM) files.push({ subvolume, inode: item.objectid });
      if (item.type === KeyType.INODE_REF || item.type === KeyType.INODE_EXTREF) {
        for (const link of linksIn(item)) paths.hint(subvolume, link);
      }
    }
  }
  return files;
}
