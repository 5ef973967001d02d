/** Checksum items in the wrong place. The data itself says where they belong. */
import type { Task } from "../../base/task.ts";
import { DataReader } from "../../files/data-reader.ts";
import { ChecksumCoverage, isChecksumItem } from "../../fsck/data/checksum-coverage.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { TreeId } from "../../ondisk/key.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { cutChecksums, putChecksums } from "../data/checksum-edits.ts";
import type { Plan } from "../plan.ts";
import { oneBitFrom } from "./evidence.ts";
import type { ExtentRecords } from "./extent-records.ts";

/** Gives the data that has checksums afterwards. */
export async function fixChecksumItems(
  plan: Plan,
  { findings, dataAtStake }: Diagnosis,
  records: ExtentRecords,
  task: Task,
): Promise<ChecksumCoverage> {
  const problems = findings.flatMap(({ problem, consequences }) => [problem, ...consequences]);
  if (problems.some(({ place }) => place.tree === TreeId.CSUM)) {
    const placer = new ChecksumPlacer(plan);
    const items = await questionableItems(plan, records, task);
    for (const item of items) plan.tree(TreeId.CSUM).remove(item.key());
    for (const item of items) placer.place(item);
  }
  for (const [{ problem }, data] of dataAtStake) {
    if (problem.id !== "checksum-preallocated") continue;
    for (const [start, end] of data) cutChecksums(plan, start, end);
    plan.fix("remove the checksums of preallocated space, which holds no data");
  }
  return coverageOf(plan);
}

function coverageOf(plan: Plan): ChecksumCoverage {
  const coverage = new ChecksumCoverage(plan.volume);
  for (const cursor = plan.tree(TreeId.CSUM).items(); cursor.next();) {
    coverage.summed.add(cursor.item.offset, coverage.endOf(cursor.item));
  }
  return coverage;
}

/** Those that the tree-checker rejects, that overlap, or that reach past the data. */
async function questionableItems(
  plan: Plan,
  records: ExtentRecords,
  task: Task,
): Promise<ItemView[]> {
  const coverage = new ChecksumCoverage(plan.volume);
  const items = new Set<ItemView>();
  let previous: ItemView | undefined;
  for (const cursor = plan.tree(TreeId.CSUM).items(); cursor.next();) {
    const item = new ItemView().moveTo(cursor.item.leaf, cursor.item.slot);
    const start = item.offset;
    const isSurplus = !records.isUnknown(start) && !records.holds(start, coverage.endOf(item));
    if (previous && start < coverage.endOf(previous)) items.add(previous).add(item);
    if (cursor.suspect || isSurplus || !isChecksumItem(item)) items.add(item);
    previous = item;
    if (task.due) await task.pause();
  }
  return [...items];
}

class ChecksumPlacer {
  private readonly reader: DataReader;
  private readonly sectorSize: number;

  constructor(private readonly plan: Plan) {
    this.reader = new DataReader(plan.volume);
    this.sectorSize = plan.volume.superblock.sectorSize;
  }

  /** Puts an item where the data has its checksums: at its key, or one bit from there. */
  place(item: ItemView): void {
    const { plan } = this;
    const sums = item.data();
    const { offset } = item.key();
    const starts = [offset, ...oneBitFrom(offset)]
      .map(Number)
      .filter((start) => start % this.sectorSize === 0);
    const start =
      starts.find((each) => this.matchingEnds(each, sums) === 2) ??
      starts.find((each) => each === item.offset && this.matchingEnds(each, sums) === 1);
    if (start !== undefined) putChecksums(plan, start, sums);
    if (start === undefined)
      plan.fix(`remove the checksum item ${formatKey(item.key())}, which fits no data`);
    else if (start !== item.offset || !isChecksumItem(item))
      plan.fix(`move checksums to their data, at ${start}`);
    else plan.fix("trim checksum items that overlap, or that reach past their data");
  }

  /** How many of the first and the last checksum are those of the data. */
  private matchingEnds(start: Logical, sums: Uint8Array): number {
    const { checksum, chunks } = this.plan.volume;
    const count = sums.length / checksum.size;
    if (count < 1 || !Number.isInteger(count)) return 0;
    return [0, count - 1].filter((sector) => {
      const address = start + sector * this.sectorSize;
      if (!chunks.find(address)) return false;
      const { bytes } = this.reader.read(address, 1, undefined);
      return checksum.matches(bytes.subarray(0, this.sectorSize), sums, sector * checksum.size);
    }).length;
  }
}
