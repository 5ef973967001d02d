/**
 * Replays the log in memory, as a mount would, and checks that it lies in space that was free.
 * Needs: the allocation, and the damage in the log's blocks. Leaves: the data that it adds.
 */
import { IntervalSet } from "../base/interval-set.ts";
import { problem } from "../checker/catalogue.ts";
import { replayLog } from "../files/log/replay.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { pointsAtDisk } from "../ondisk/file-extents.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { KeyType, TreeId } from "../ondisk/key.ts";
import { ExtentTree } from "../volume/extent-tree.ts";
import { readRange } from "../volume/tree.ts";
import type { Audit } from "./audit.ts";
import { placeOf } from "./item-place.ts";
import type { Allocation } from "./space/allocation.ts";

export function checkLog(audit: Audit, allocation: Allocation): IntervalSet {
  const { volume, findings } = audit;
  if (!volume.rootPointers.log) return new IntervalSet();
  for (const { kind, subvolume, stage, reason, leaf, slot, key } of replayLog(volume).faults) {
    const id = kind === "missing-checksum" ? "log-checksum-missing" : "log-unusable";
    const place = { tree: TreeId.LOG, block: leaf, slot, key };
    const cause = kind === "unsound-base" ? audit.causeIn(subvolume ?? TreeId.ROOT) : undefined;
    const finding = findings.add(problem(id, { subvolume, stage, reason }, place), cause);
    if (subvolume !== undefined && key && key.type <= KeyType.EXTENT_DATA) {
      finding.files.add({ subvolume, inode: Number(key.objectid) });
    }
  }
  return checkLoggedSpace(audit, allocation);
}

/** Logged data is a whole extent that exists already, or lies in free space; so does each leaf. */
function checkLoggedSpace(audit: Audit, { used }: Allocation): IntervalSet {
  const { volume } = audit;
  const logged = new IntervalSet();
  const extents = ExtentTree.of(volume);
  const report = audit.reportAbout(TreeId.EXTENT);
  const conflicts = (start: Logical, length: number): boolean =>
    used.overlaps(start, start + length);
  for (const root of volume.logRoots()) {
    for (const item of readRange(volume.treeAt(root.pointer)).readable) {
      const { address, bytes } = item.leaf;
      if (item.slot === 0 && conflicts(address, bytes.length)) {
        report("log-space-conflict", { start: address, length: bytes.length }, placeOf(item));
      }
      if (!pointsAtDisk(item)) continue;
      const start = fileExtent.diskBytenr.get(item.view, item.at);
      const length = fileExtent.diskNumBytes.get(item.view, item.at);
      logged.add(start, start + length);
      const chunk = volume.chunks.find(start);
      const isInChunk = chunk && chunk.flags & BlockGroupFlag.DATA && start + length <= chunk.end;
      const record = conflicts(start, length) ? extents.at(start) : undefined;
      const isTaken =
        record?.state === "absent" || (record?.state === "found" && record.value.length !== length);
      if (!isInChunk || isTaken) {
        report("log-space-conflict", { start, length }, placeOf(item));
      }
    }
  }
  return logged;
}
