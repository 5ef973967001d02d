import type { IntervalSet } from "../base/interval-set.ts";
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import { ExtentType, fileExtent } from "../ondisk/file-items.ts";
import { isSubvolumeId, KeyType } from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import { ForestWalk, type Visit } from "../volume/forest-walk.ts";
import type { Volume } from "../volume/volume.ts";
import type { InodeAddress } from "./path-lookup.ts";

/** The bytes on disk that one file extent needs. */
interface DiskUse {
  readonly inode: number;
  readonly start: Logical;
  readonly end: Logical;
  readonly isPreallocated: boolean;
}

export type ExtentOwner = DiskUse & InodeAddress;

/** Whether an item is a file extent that points at disk space, as opposed to a hole or inline data. */
export function pointsAtDisk({ type, view, at }: ItemView): boolean {
  return (
    type === KeyType.EXTENT_DATA &&
    fileExtent.type.get(view, at) !== ExtentType.INLINE &&
    fileExtent.diskBytenr.get(view, at) !== 0
  );
}

/** Where the bytes that such an extent needs start. A compressed one needs its whole disk extent. */
export function neededStart({ view, at }: ItemView): Logical {
  const isPlain = fileExtent.compression.get(view, at) === Compression.NONE;
  return fileExtent.diskBytenr.get(view, at) + (isPlain ? fileExtent.offset.get(view, at) : 0);
}

export function neededLength({ view, at }: ItemView): number {
  const isPlain = fileExtent.compression.get(view, at) === Compression.NONE;
  return (isPlain ? fileExtent.numBytes : fileExtent.diskNumBytes).get(view, at);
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
): Promise<void> {
  if (wanted.isEmpty) return;
  const item = new ItemView();
  const start = ({ read }: Visit): DiskUse[] => {
    const uses: DiskUse[] = [];
    for (let slot = 0; read.ok && read.block.isLeaf && slot < read.block.count; slot++) {
      if (!pointsAtDisk(item.moveTo(read.block, slot))) continue;
      const from = neededStart(item);
      const to = from + neededLength(item);
      if (!wanted.overlaps(from, to)) continue;
      const isPreallocated = fileExtent.type.get(item.view, item.at) === ExtentType.PREALLOC;
      uses.push({ inode: item.objectid, start: from, end: to, isPreallocated });
    }
    return uses;
  };
  const append = (node: DiskUse[], child: DiskUse[]): void =>
    child.forEach((use) => node.push(use));
  const walk = new ForestWalk(volume.blocks, { start, append, keepsNoLeaf: true }, task);
  task.begin("Finding the files concerned");
  for (const root of volume.roots()) {
    if (!isSubvolumeId(root.id) || root.isDead) continue;
    for (const use of await walk.walk(root.pointer, root)) found({ ...use, subvolume: root.id });
  }
}
