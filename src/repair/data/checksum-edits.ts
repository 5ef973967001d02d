/** Edits of the planned checksum tree by address, which keep its items from overlapping. */
import type { Logical } from "../../ondisk/addresses.ts";
import { key, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import type { Plan } from "../plan.ts";

/** Adds an item, and cuts what it overlaps out of the others. */
export function putChecksums(plan: Plan, start: Logical, sums: Uint8Array): void {
  cutChecksums(plan, start, start + sums.length * bytesPerSumByte(plan));
  plan.tree(TreeId.CSUM).put(keyAt(start), sums);
}

export function cutChecksums(plan: Plan, start: Logical, end: Logical): void {
  const unit = bytesPerSumByte(plan);
  const tree = plan.tree(TreeId.CSUM);
  const longestReach = plan.volume.superblock.nodeSize * unit;
  const nearby = { first: keyAt(Math.max(start - longestReach, 0)), last: keyAt(end - 1) };
  for (const old of tree.editableIn(nearby)) {
    const head = (start - old.offset) / unit;
    const tail = (end - old.offset) / unit;
    if (head >= old.size) continue;
    if (head > 0) tree.put(old.key(), old.data().subarray(0, head));
    else tree.remove(old.key());
    if (tail < old.size) tree.put(keyAt(end), old.data().subarray(tail));
  }
}

function bytesPerSumByte({ volume }: Plan): number {
  return volume.superblock.sectorSize / volume.checksum.size;
}

function keyAt(address: Logical): Key {
  return key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, address);
}
