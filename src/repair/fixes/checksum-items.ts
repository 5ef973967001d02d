/** Writes checksum items where their data shows that they belong. */
import type { Task } from "../../base/task.ts";
import {
  isChecksumItem,
  questionedChecksums,
  type QuestionedChecksums,
} from "../../files/values/misplaced-checksums.ts";
import { ChecksumCoverage } from "../../fsck/data/checksum-coverage.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { TreeId } from "../../ondisk/key.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { putChecksums } from "../data/checksum-edits.ts";
import type { Plan } from "../plan.ts";

const TRIM = "trim checksum items that overlap, or that reach past their data";

/** Gives the data that has checksums afterwards. */
export async function fixChecksumItems(
  plan: Plan,
  { findings }: Diagnosis,
  task: Task,
): Promise<ChecksumCoverage> {
  const problems = findings.flatMap(({ problem, consequences }) => [problem, ...consequences]);
  if (problems.some(({ place }) => place.tree === TreeId.CSUM)) {
    const questioned = [];
    for (const each of questionedChecksums(plan.volume, plan.tree(TreeId.CSUM))) {
      if (each) questioned.push(each);
      if (task.due) await task.pause();
    }
    place(plan, questioned);
  }
  const coverage = new ChecksumCoverage(plan.volume);
  for (const cursor = plan.tree(TreeId.CSUM).items(); cursor.next();) {
    coverage.summed.add(cursor.item.offset, coverage.endOf(cursor.item));
  }
  return coverage;
}

/** Items that the data confirms go in last, so that they prevail where two overlap. */
function place(plan: Plan, questioned: readonly QuestionedChecksums[]): void {
  const { chunks, superblock } = plan.volume;
  for (const { item } of questioned) plan.tree(TreeId.CSUM).remove(item.key());
  for (const { item } of questioned.filter(({ start }) => start === undefined)) {
    // It may be the data that is wrong, and then the checksums have to go on saying so.
    const isPossible =
      isChecksumItem(item) && item.offset % superblock.sectorSize === 0 && chunks.find(item.offset);
    if (isPossible) putChecksums(plan, item.offset, item.data());
    plan.fix(isPossible ? TRIM : `remove the item ${formatKey(item.key())}, which fits no data`);
  }
  for (const { item, start } of questioned) {
    if (start === undefined) continue;
    putChecksums(plan, start, item.data());
    const isMoved = start !== item.offset || !isChecksumItem(item);
    plan.fix(isMoved ? `move checksums to their data, at ${start}` : TRIM);
  }
}
