/** Checksum items in the wrong place. The data itself says where they belong. */
import type { Task } from "../../base/task.ts";
import { DataReader } from "../../files/data-reader.ts";
import { ChecksumCoverage, isChecksumItem } from "../../fsck/data/checksum-coverage.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { TreeId } from "../../ondisk/key.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { putChecksums } from "../data/checksum-edits.ts";
import type { Plan } from "../plan.ts";
import { oneBitFrom } from "./evidence.ts";
import type { ExtentRecords } from "./extent-records.ts";

const TRIM = "trim checksum items that overlap, or that reach past their data";

/** Gives the data that has checksums afterwards. */
export async function fixChecksumItems(
  plan: Plan,
  { findings }: Diagnosis,
  records: ExtentRecords,
  task: Task,
): Promise<ChecksumCoverage> {
  const problems = findings.flatMap(({ problem, consequences }) => [problem, ...consequences]);
  if (problems.some(({ place }) => place.tree === TreeId.CSUM)) {
    const items = await questionableItems(plan, records, task);
    for (const item of items) plan.tree(TreeId.CSUM).remove(item.key());
    new ChecksumPlacer(plan).placeAll(items);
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

  /** Items that the data confirms go in last, so that they prevail where two overlap. */
  placeAll(items: readonly ItemView[]): void {
    const placed = items.map((item) => ({ item, start: this.confirmedStart(item) }));
    for (const { item, start } of placed) if (start === undefined) this.keepOrDrop(item);
    for (const { item, start } of placed) {
      if (start === undefined) continue;
      putChecksums(this.plan, start, item.data());
      const isMoved = start !== item.offset || !isChecksumItem(item);
      this.plan.fix(isMoved ? `move checksums to their data, at ${start}` : TRIM);
    }
  }

  /** Where the data has the item's checksums: at its key, or one bit from there. */
  private confirmedStart(item: ItemView): Logical | undefined {
    const { offset } = item.key();
    return [offset, ...oneBitFrom(offset)]
      .map(Number)
      .find((start) => start % this.sectorSize === 0 && this.endsMatch(start, item.data()));
  }

  /** It may be the data that is wrong, and then the checksums have to go on saying so. */
  private keepOrDrop(item: ItemView): void {
    const { plan } = this;
    const isPossible =
      isChecksumItem(item) &&
      item.offset % this.sectorSize === 0 &&
      plan.volume.chunks.find(item.offset);
    if (isPossible) putChecksums(plan, item.offset, item.data());
    plan.fix(isPossible ? TRIM : `remove the item ${formatKey(item.key())}, which fits no data`);
  }

  private endsMatch(start: Logical, sums: Uint8Array): boolean {
    const { checksum, chunks } = this.plan.volume;
    const count = sums.length / checksum.size;
    if (count < 1 || !Number.isInteger(count)) return false;
    return [0, count - 1].every((sector) => {
      const address = start + sector * this.sectorSize;
      if (!chunks.find(address)) return false;
      const { bytes } = this.reader.read(address, 1, undefined);
      return checksum.matches(bytes.subarray(0, this.sectorSize), sums, sector * checksum.size);
    });
  }
}
