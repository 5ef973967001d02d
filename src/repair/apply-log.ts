/** A new generation cannot carry the old one's log, so the log is replayed into the plan. */
import { describeLogFault } from "../files/log/log-fault.ts";
import { replayLog } from "../files/log/replay.ts";
import { linksIn } from "../files/names.ts";
import { key, keysOf, KeyType, ObjectId, TreeId, type Key } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { eachItem } from "../volume/tree.ts";
import type { FileId, Plan } from "./plan.ts";
import { Refusal } from "./refusal.ts";

const CHECKSUM_KEYS = keysOf(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM);

export function applyLog(plan: Plan): void {
  const { volume } = plan;
  if (!volume.tops.log) return;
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
    for (const item of eachItem(log, CHECKSUM_KEYS)) putChecksums(plan, item);
  }
  plan.fix("replay the log, as a mount would");
}

/** The files that the readable part of the log changes. The plan learns their logged names. */
export function loggedFiles({ volume, paths }: Plan): FileId[] {
  const files = [];
  for (const root of volume.logRoots()) {
    const subvolume = Number(root.key.offset);
    for (const item of eachItem(volume.treeAt(root.top))) {
      if (item.type === KeyType.INODE_ITEM) files.push({ subvolume, inode: item.objectid });
      if (item.type === KeyType.INODE_REF || item.type === KeyType.INODE_EXTREF) {
        for (const link of linksIn(item)) paths.hint(subvolume, link);
      }
    }
  }
  return files;
}

/** Adds a logged item, and cuts what it overlaps out of the others. */
function putChecksums(plan: Plan, logged: ItemView): void {
  const { checksum, superblock } = plan.volume;
  const bytesPerSumByte = superblock.sectorSize / checksum.size;
  const tree = plan.tree(TreeId.CSUM);
  const start = logged.offset;
  const end = start + logged.size * bytesPerSumByte;
  const longestReach = superblock.nodeSize * bytesPerSumByte;
  const nearby = { first: keyAt(Math.max(start - longestReach, 0)), last: keyAt(end - 1) };
  for (const old of [...eachItem(tree, nearby)]) {
    const head = (start - old.offset) / bytesPerSumByte;
    const tail = (end - old.offset) / bytesPerSumByte;
    if (head >= old.size) continue;
    if (head > 0) tree.put(old.key(), old.data().subarray(0, head));
    else tree.remove(old.key());
    if (tail < old.size) tree.put(keyAt(end), old.data().subarray(tail));
  }
  tree.put(logged.key(), logged.data());
}

function keyAt(address: number): Key {
  return key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, address);
}
