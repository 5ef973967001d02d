/** Who has had the space of deleted files since, and which checksums are of their time. */
import { IntervalSet } from "../../base/interval-set.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { bisect } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import {
  isPreallocated,
  neededLength,
  neededStart,
  pointsAtDisk,
} from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import type { DeletedTrees } from "../../salvage/deleted/deleted-trees.ts";
import { ExtentTree, type ExtentScan } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { DataChecksums } from "../data-checksums.ts";
import type { Extent } from "../extents.ts";
import type { Past } from "../subvolume.ts";
import type { Verdict } from "../verdict.ts";

const REMEMBERED_GENERATIONS = 8;
const LATE_CHECKSUMS = "its checksums are from after it was last seen, and may be a later file's";

/** Space that was given out in a generation. */
interface Tenancy {
  readonly start: Logical;
  readonly end: Logical;
  readonly generation: number;
  /** The generation of the extent tree's leaf that lists it, if one does. */
  readonly listed?: number;
}

export class SpaceHistory implements Past {
  private readonly checksums = new LruCache<number, DataChecksums>(REMEMBERED_GENERATIONS);
  /** By tenancy, the furthest end of it and all before it. Tenancies may overlap. */
  private readonly reaches: Float64Array;

  private constructor(
    private readonly volume: Volume,
    private readonly deleted: DeletedTrees,
    /** By their start. */
    private readonly tenancies: readonly Tenancy[],
    /** Whether the extent tree could be read in full. */
    private readonly isComplete: boolean,
  ) {
    let reach = 0;
    this.reaches = Float64Array.from(tenancies, ({ end }) => (reach = Math.max(reach, end)));
  }

  static async of(volume: Volume, deleted: DeletedTrees, task: Task): Promise<SpaceHistory> {
    const tenancies = deletedTenancies(deleted).sort(byStart);
    const wanted = new IntervalSet(tenancies.map(({ start, end }) => [start, end]));
    const add = async (scan: ExtentScan, listed: number): Promise<void> => {
      for (const { address: start, length, generation } of wanted.isEmpty ? [] : scan) {
        const end = start + length;
        if (wanted.overlaps(start, end)) tenancies.push({ start, end, generation, listed });
        if (task.due) await task.pause();
      }
    };
    const live = ExtentTree.of(volume).between();
    await add(live, volume.superblock.generation);
    // A tenant that has come and gone may have left its checksums, and those match its data.
    const { nodeSize } = volume.superblock;
    for (const leaf of deleted.extentLeaves) {
      await add(new ExtentTree(leaf, nodeSize).between(), leaf.rootPointer.generation);
    }
    return new SpaceHistory(volume, deleted, tenancies.sort(byStart), live.gaps.length === 0);
  }

  checksumsOf({ generation }: Extent): DataChecksums {
    let checksums = this.checksums.get(generation);
    if (!checksums) {
      checksums = new DataChecksums(this.volume, [this.deleted.checksumsSince(generation)]);
      this.checksums.set(generation, checksums);
    }
    return checksums;
  }

  noteReuse(extent: Extent, verdict: Verdict): void {
    if (!this.isComplete) verdict.add("guess", "whether its space was used again is not known");
    const { tenancies, reaches } = this;
    const isPlain = extent.compression === Compression.NONE;
    const from = extent.address + (isPlain ? extent.skip : 0);
    const to = from + (isPlain ? extent.end - extent.start : extent.storedLength);
    const shift = extent.start - from;
    // A balance or a replay gives a file's own space out later than its extent says.
    const seen = this.deleted.lastSeen(extent.address, extent.generation);
    const first = bisect(reaches.length, (index) => reaches[index]! > from);
    let held = seen;
    for (let index = first; index < tenancies.length && tenancies[index]!.start < to; index++) {
      const { start, end, generation, listed = 0 } = tenancies[index]!;
      const isOwn =
        start <= from && to <= end && extent.generation <= generation && generation <= seen;
      if (isOwn) held = Math.max(held, listed);
      if (generation <= seen || end <= from) continue;
      if (!isPlain) return verdict.addRange("space-reused", extent.start, extent.end);
      verdict.addRange("space-reused", Math.max(start, from) + shift, Math.min(end, to) + shift);
    }
    // Space that one transaction frees is given out in the next at the earliest.
    const summed = this.deleted.checksumsSince(extent.generation).newestFor(from, to);
    const isReused = verdict.caveats.some(({ cause }) => cause === "space-reused");
    if (summed > held + 1 && !isReused) verdict.add("guess", LATE_CHECKSUMS);
  }
}

/** One deleted file may have taken the space of another. */
function deletedTenancies({ subvolumes }: DeletedTrees): Tenancy[] {
  const tenancies = [];
  for (const { tree } of subvolumes) {
    for (const cursor = tree.items(); cursor.next();) {
      const { item } = cursor;
      const { view, at } = item;
      if (!pointsAtDisk(item) || isPreallocated(item)) continue;
      const start = neededStart(item);
      const generation = fileExtent.generation.get(view, at);
      tenancies.push({ start, end: start + neededLength(item), generation });
    }
  }
  return tenancies;
}

function byStart(a: Tenancy, b: Tenancy): number {
  return a.start - b.start;
}
