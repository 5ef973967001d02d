import type { IntervalSet } from "../base/interval-set.ts";
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isPreallocated, neededLength, neededStart, pointsAtDisk } from "../ondisk/file-extents.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { isSubvolumeId } from "../ondisk/key.ts";
import { ItemView, type Transient, type TransientItem } from "../ondisk/tree-block.ts";
import { ForestWalk, type Visit } from "../volume/forest-walk.ts";
import type { Volume } from "../volume/volume.ts";
import type { InodeAddress } from "./inode-set.ts";

/** The bytes on disk that one file extent needs. */
interface DiskUse {
  readonly inode: number;
  readonly start: Logical;
  readonly end: Logical;
  readonly isPreallocated: boolean;
}

export type ExtentOwner = DiskUse & InodeAddress;

/** The bytes that a file extent needs, or its whole extent on disk. */
export type Bounds = "needed" | "whole";

/** Undefined unless the item is a file extent that has some of `wanted`. */
export function diskUseOf(
  item: TransientItem,
  wanted: IntervalSet,
  bounds: Bounds,
): DiskUse | undefined {
  if (!pointsAtDisk(item)) return undefined;
  const { view, at, objectid: inode } = item;
  const isWhole = bounds === "whole";
  const start = isWhole ? fileExtent.diskBytenr.get(view, at) : neededStart(item);
  const end = start + (isWhole ? fileExtent.diskNumBytes.get(view, at) : neededLength(item));
  if (!wanted.overlaps(start, end)) return undefined;
  return { inode, start, end, isPreallocated: isPreallocated(item) };
}

/**
 * Finds every file extent that needs some of `wanted`. It searches the subvolumes themselves, so it
 * works without an extent tree, and with a wrong one.
 */
export async function findExtentOwners(
  volume: Volume,
  wanted: IntervalSet,
  task: Task,
  found: (owner: ExtentOwner) => void,
  bounds: Bounds = "needed",
): Promise<void> {
  if (wanted.isEmpty) return;
  const item = new ItemView<Transient>();
  const start = ({ read }: Visit): DiskUse[] => {
    const uses: DiskUse[] = [];
    for (let slot = 0; read.ok && read.block.isLeaf && slot < read.block.count; slot++) {
      const use = diskUseOf(item.moveTo(read.block, slot), wanted, bounds);
      if (use) uses.push(use);
    }
    return uses;
  };
  const append = (node: DiskUse[], child: DiskUse[]): void =>
    child.forEach((use) => node.push(use));
  const walk = new ForestWalk(volume.blocks, { start, append }, task);
  task.begin("Finding the files concerned");
  for (const root of volume.roots()) {
    if (!isSubvolumeId(root.id) || root.isDead) continue;
    for (const use of await walk.walk(root.pointer, root)) found({ ...use, subvolume: root.id });
  }
}
