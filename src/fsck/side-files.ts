/** What each side of a split mirror has that the other lacks. */
import { sameBytes } from "../base/bytes.ts";
import type { Task } from "../base/task.ts";
import type { SplitArray } from "../devices/discovery/arrays/split.ts";
import { PathFinder } from "../files/path-finder.ts";
import { FileType, fileTypeOfMode, inodeItem } from "../ondisk/file-items.ts";
import { isSubvolumeId } from "../ondisk/key.ts";
import { nextInode } from "../salvage/accidents/histories.ts";
import { asLeader, namesOf, sidesOf } from "../salvage/accidents/split.ts";
import { assemble } from "../volume/members.ts";
import { Volume } from "../volume/volume.ts";
import { FileSet } from "./findings.ts";

export interface SideFiles {
  /** Of the side's devices. */
  readonly names: string;
  /** Those that the other side lacks, or has in another version that is no successor of theirs. */
  readonly files: FileSet;
  readonly paths: PathFinder;
}

export async function filesOfSides({ members }: Volume, task: Task): Promise<SideFiles[]> {
  const seeds = [...members.values()].filter(({ side }) => side === undefined);
  const sides = sidesOf(members).map(async (side) => ({
    names: namesOf(side),
    volume: await Volume.of(assemble([...side.map(asLeader), ...seeds])),
  }));
  return compared(await Promise.all(sides), task);
}

/** None, if a side cannot be opened. */
export async function filesOfArraySides({ sides }: SplitArray, task: Task): Promise<SideFiles[]> {
  if (sides.some(({ devices }) => devices.length === 0)) return [];
  const opened = sides.map(async ({ names, devices }) => ({
    names,
    volume: await Volume.open(devices),
  }));
  return compared(await Promise.all(opened), task);
}

/** With more than two sides, each is compared with the first, and that with the second. */
async function compared(
  sides: readonly { names: string; volume: Volume }[],
  task: Task,
): Promise<SideFiles[]> {
  const result = [];
  for (const [index, { names, volume }] of sides.entries()) {
    task.begin("Comparing the sides", 0, "items");
    const files = await filesOnlyIn(volume, sides[index === 0 ? 1 : 0]!.volume, task);
    result.push({ names, files, paths: new PathFinder(volume) });
  }
  return result;
}

/** No subtree can be skipped as shared: the sides use the same addresses in the same generations. */
async function filesOnlyIn(own: Volume, other: Volume, task: Task): Promise<FileSet> {
  const unmatched = [];
  let lastShared = 0;
  for (const { id, pointer, fields, isDead } of own.roots()) {
    if (!isSubvolumeId(id) || isDead) continue;
    const twin = other.root(id);
    const isTwin = twin && !twin.isDead && sameBytes(twin.fields.uuid, fields.uuid);
    const theirs = isTwin ? other.treeAt(twin.pointer).items() : undefined;
    let hasMore = !!theirs && nextInode(theirs);
    for (const ours = own.treeAt(pointer).items(); nextInode(ours); task.advance(1)) {
      const { objectid, view, at } = ours.item;
      while (hasMore && theirs!.item.objectid < objectid) hasMore = nextInode(theirs!);
      const match = hasMore && theirs!.item.objectid === objectid ? theirs!.item : undefined;
      const transid = inodeItem.transid.get(view, at);
      if (match && sameBytes(match.data(), ours.item.data())) {
        lastShared = Math.max(lastShared, transid);
      } else if (fileTypeOfMode(inodeItem.mode.get(view, at)) !== FileType.DIR) {
        unmatched.push({ subvolume: id, inode: objectid, transid: match ? transid : Infinity });
      }
      if (task.due) await task.pause();
    }
  }
  // A version from before the split is one that the other side had too.
  return new FileSet(unmatched.filter(({ transid }) => transid > lastShared));
}
