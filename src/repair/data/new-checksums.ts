/** Computes data checksums anew, which makes whatever the data now is count as right. */
import { IntervalSet, type Interval } from "../../base/interval-set.ts";
import type { Task } from "../../base/task.ts";
import { DataChecksums } from "../../files/data-checksums.ts";
import { DataReader, LARGEST_READ, Sector } from "../../files/data-reader.ts";
import { findExtentOwners, type ExtentOwner } from "../../files/extent-owners.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import {
  isPreallocated,
  neededLength,
  neededStart,
  pointsAtDisk,
} from "../../ondisk/file-extents.ts";
import { InodeFlag, inodeItem } from "../../ondisk/file-items.ts";
import { isFileTreeId, key, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { HEADER_SIZE, leafSlot } from "../../ondisk/tree-block.ts";
import { rootsIn } from "../../volume/root.ts";
import type { Volume } from "../../volume/volume.ts";
import type { Plan } from "../plan.ts";
import { Refusal } from "../refusal.ts";

/** Starts the checksum tree afresh. Where an old checksum survives, it picks the copy to trust. */
export async function recomputeChecksums(plan: Plan, task: Task): Promise<void> {
  const wanted = await checksummedData(plan, task);
  const summer = new Summer(plan);
  plan.restart(TreeId.CSUM);
  plan.hasReadData = true;
  plan.fix("compute every data checksum anew, which blesses the data as it now is, right or wrong");
  await addChecksums(plan, wanted, task, summer);
}

/** Computes the checksums of data that has none in the plan. */
export async function addChecksums(
  plan: Plan,
  wanted: IntervalSet,
  task: Task,
  summer = new Summer(plan),
): Promise<void> {
  const { volume } = plan;
  const tree = plan.tree(TreeId.CSUM);
  const { sectorSize, nodeSize } = volume.superblock;
  // The kernel splits an item in place, so it leaves room for a second slot and one more sum.
  const room = nodeSize - HEADER_SIZE - 2 * leafSlot.byteLength;
  const itemReach = (Math.floor(room / volume.checksum.size) - 1) * sectorSize;
  task.begin("Computing checksums", wanted.total);
  for (const [start, end] of piecesOf(volume, wanted, itemReach)) {
    const sums = await summer.sumsOf(start, end, task);
    tree.put(key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, start), sums);
  }
  await summer.listChanges(task);
}

/** A run of sectors of which no copy matches its checksum. */
export interface FailingData {
  readonly start: Logical;
  readonly end: Logical;
  readonly copies: number;
  readonly paths: readonly Buffer[];
}

/** Gives, for each run, the copy to accept, from 0; or undefined to leave it failing. */
export type CopyChooser = (runs: readonly FailingData[]) => Promise<(number | undefined)[]>;

/** Replaces only the checksums that no copy of their data has. Gives where that data lies. */
export async function replaceFailingChecksums(
  plan: Plan,
  choice: number | CopyChooser | undefined,
  task: Task,
): Promise<IntervalSet> {
  const { checksum, superblock } = plan.volume;
  const tree = plan.tree(TreeId.CSUM);
  const summer = new Summer(plan);
  const failingItems = [];
  plan.hasReadData = true;
  task.begin("Comparing data with checksums");
  for (
    const cursor = tree.items(keysOf(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM));
    cursor.next();
  ) {
    const { item } = cursor;
    const start = item.offset;
    const end = start + (item.size / checksum.size) * superblock.sectorSize;
    const old = { key: item.key(), sums: new Uint8Array(item.data()), start, end };
    await summer.sumsOf(start, end, task);
    if (summer.changed.overlaps(start, end)) failingItems.push(old);
  }

  const accepted = await acceptedRuns(plan, summer.changed, choice, task);
  summer.changed = new IntervalSet();
  for (const { key, sums, start, end } of failingItems) {
    for (const [copy, runs] of accepted) {
      for (const [from, to] of runs.within(start, end)) {
        const at = ((from - start) / superblock.sectorSize) * checksum.size;
        sums.set(await summer.sumsOf(from, to, task, copy), at);
      }
    }
    tree.put(key, sums);
  }
  await summer.listChanges(task);
  return summer.changed;
}

/** By the copy to go by; undefined for the first that can be read. */
async function acceptedRuns(
  { volume, paths }: Plan,
  failing: IntervalSet,
  choice: number | CopyChooser | undefined,
  task: Task,
): Promise<Map<number | undefined, IntervalSet>> {
  if (typeof choice !== "function") return new Map([[choice, failing]]);
  const owners: ExtentOwner[] = [];
  await findExtentOwners(volume, failing, task, (owner) => owners.push(owner));
  const runs = Array.from(piecesOf(volume, failing, Infinity), ([start, end]) => {
    const own = owners.filter((owner) => owner.start < end && start < owner.end);
    const files = new Map(own.map((owner) => [`${owner.subvolume} ${owner.inode}`, owner]));
    const { copies } = volume.chunks.find(start)!.profile;
    return { start, end, copies, paths: Array.from(files.values(), (file) => paths.pathOf(file)) };
  });
  const accepted = new Map<number, IntervalSet>();
  for (const [index, copy] of (await choice(runs)).entries()) {
    if (copy === undefined) continue;
    if (!accepted.has(copy)) accepted.set(copy, new IntervalSet());
    accepted.get(copy)!.add(runs[index]!.start, runs[index]!.end);
  }
  return accepted;
}

/** The ranges in pieces of at most `longest` bytes, each within one chunk. */
function* piecesOf(volume: Volume, ranges: IntervalSet, longest: number): Generator<Interval> {
  for (const chunk of volume.chunks.all) {
    for (const [start, end] of ranges.within(chunk.start, chunk.end)) {
      for (let at = start; at < end; at += longest) yield [at, Math.min(at + longest, end)];
    }
  }
}

class Summer {
  /** The sectors that fail their old checksums. */
  changed = new IntervalSet();
  private readonly unreadable = new IntervalSet();
  private readonly reader: DataReader;
  private readonly old: DataChecksums;

  constructor(private readonly plan: Plan) {
    this.reader = new DataReader(plan.volume);
    this.old = new DataChecksums(plan.volume, [plan.tree(TreeId.CSUM)]);
  }

  /** `copy` is the one to go by where none is right. */
  async sumsOf(start: Logical, end: Logical, task: Task, copy?: number): Promise<Uint8Array> {
    const { volume } = this.plan;
    const { checksum } = volume;
    const { sectorSize } = volume.superblock;
    const sums = new Uint8Array(((end - start) / sectorSize) * checksum.size);
    for (const [from, to] of piecesOf(volume, new IntervalSet([[start, end]]), LARGEST_READ)) {
      const { bytes, states } = this.reader.read(from, (to - from) / sectorSize, this.old);
      for (let sector = 0, at = from; at < to; sector++, at += sectorSize) {
        const content = bytes.subarray(at - from, at - from + sectorSize);
        const sum = sums.subarray(((at - start) / sectorSize) * checksum.size);
        if (states[sector] === Sector.UNREADABLE) {
          // It may read again, as after a bad cable, so it keeps any checksum that it has.
          this.old.fetch(at, 1, { sums: sum, known: new Uint8Array(1) });
          this.unreadable.add(at, at + sectorSize);
          continue;
        }
        if (states[sector] === Sector.MISMATCH) this.acceptFailing(content, at, copy);
        sum.set(checksum.digest(content));
      }
      task.advance(to - from);
      if (task.due) await task.pause();
    }
    return sums;
  }

  private acceptFailing(content: Uint8Array, address: Logical, copy: number | undefined): void {
    const { chunks, space } = this.plan.volume;
    this.changed.add(address, address + content.length);
    if (copy === undefined) return;
    const exists = copy < chunks.find(address)!.profile.copies;
    if (exists && !space.read(content, address, { copy, allowsStale: false })) return;
    throw new Refusal(
      `the data at ${address} has no readable copy ${copy + 1}`,
      "Choose another with --mirror, or leave the flag out.",
    );
  }

  async listChanges(task: Task): Promise<void> {
    const { plan, changed, unreadable } = this;
    const accepted = "data that fails its checksums is taken as it is, and will read without error";
    await plan.loseData(accepted, changed, task);
    await plan.loseData("data that gives read errors stays unreadable", unreadable, task);
  }
}

/** What files have written, unless they do without checksums. */
async function checksummedData(plan: Plan, task: Task): Promise<IntervalSet> {
  const { sectorSize } = plan.volume.superblock;
  const ends = new Map<Logical, Logical>();
  for (const root of rootsIn(plan.tree(TreeId.ROOT))) {
    if (!isFileTreeId(root.id) || root.id === TreeId.RELOC || root.isDead) continue;
    let inodeWithout: number | undefined;
    for (const cursor = plan.tree(root.id).items(); cursor.next();) {
      const { item } = cursor;
      if (item.type === KeyType.INODE_ITEM) {
        const flags = inodeItem.flags.low(item.view, item.at);
        inodeWithout = flags & InodeFlag.NODATASUM ? item.objectid : undefined;
        if (task.due) await task.pause();
      }
      if (!pointsAtDisk(item) || isPreallocated(item) || item.objectid === inodeWithout) continue;
      const start = neededStart(item);
      const end = start + neededLength(item);
      if (start % sectorSize || end % sectorSize) continue;
      ends.set(start, Math.max(end, ends.get(start) ?? 0));
    }
  }
  return new IntervalSet([...ends].sort(([a], [b]) => a - b));
}
