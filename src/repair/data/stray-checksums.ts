import type { Task } from "../../base/task.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { key, keysOf, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import type { Plan } from "../plan.ts";
import type { DataExtents } from "./data-extents.ts";

/** Cuts the checksum items down to the data extents that remain. Others would collide with new data. */
export async function dropStrayChecksums(plan: Plan, data: DataExtents, task: Task): Promise<void> {
  const { sectorSize } = plan.volume.superblock;
  const { size } = plan.volume.checksum;
  const tree = plan.tree(TreeId.CSUM);
  const removals: Key[] = [];
  const pieces: Item[] = [];
  const cursor = tree.items(keysOf(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM));
  while (cursor.next()) {
    const { item } = cursor;
    const end = item.offset + (item.size / size) * sectorSize;
    const covered = coveredRuns(data, item.offset, end);
    if (covered[0]?.start === item.offset && covered[0].end === end) continue;
    removals.push(item.key());
    const placeOf = (address: number): number => ((address - item.offset) / sectorSize) * size;
    for (const run of covered) {
      pieces.push({
        key: key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, run.start),
        data: item.data().subarray(placeOf(run.start), placeOf(run.end)),
      });
    }
    if (task.due) await task.pause();
  }
  for (const each of removals) tree.remove(each);
  for (const piece of pieces) tree.put(piece.key, piece.data);
}

function coveredRuns(
  data: DataExtents,
  start: number,
  end: number,
): { start: number; end: number }[] {
  const runs: { start: number; end: number }[] = [];
  let extent = data.firstAfter(start);
  for (; extent < data.count && data.start(extent) < end; extent++) {
    const from = Math.max(data.start(extent), start);
    if (runs.at(-1)?.end !== from) runs.push({ start: from, end: from });
    runs.at(-1)!.end = Math.min(data.end(extent), end);
  }
  return runs;
}
