/** What was deleted, from the old leaves that still lie in free space. */
import { viewOf } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { isSubvolumeId, KeyType, TreeId } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { BlockTree } from "../../volume/block-tree.ts";
import type { Tree } from "../../volume/tree.ts";
import { pointerTo } from "../trees/catalog.ts";
import type { Evidence } from "../trees/evidence.ts";
import { VirtualTreeBuilder } from "../trees/virtual-tree.ts";
import { ChecksumHistory } from "./checksum-history.ts";
import { findGoneInodes, lastItemsOf, type Remains } from "./gone-inodes.ts";

export interface DeletedSubvolume {
  readonly id: number;
  /** False if the whole subvolume was deleted. */
  readonly isLive: boolean;
  /**
   * Only the inodes that are gone, each as it was when it last had a name. Folders have no entries:
   * the names are in the inodes' references. A live inode may have one of these numbers by now.
   */
  readonly tree: Tree;
  readonly directories: Remains["directories"];
  /** The inodes whose items may be of several versions. */
  readonly mixed: ReadonlySet<number>;
  /** Of a deleted subvolume, the last ROOT_BACKREF that survives. Its key's offset is the parent. */
  readonly place: ItemView | undefined;
}

export interface DeletedTrees {
  /** Those from which anything is gone, by id. */
  readonly subvolumes: readonly DeletedSubvolume[];
  /** For each sector, the first checksum that was on record in this generation or later. */
  checksumsSince(generation: number): ChecksumHistory;
  /** The last generation in which a file extent, of this address and generation, is known to be there. */
  lastSeen(address: Logical, generation: number): number;
  /** Every leaf of the extent tree that was found, of whatever age, each as a tree. */
  readonly extentLeaves: readonly BlockTree[];
}

/** Without `snapshots`, a deleted snapshot is left out: a rotation of them deletes hundreds. */
export async function deletedTrees(
  evidence: Evidence,
  task: Task,
  { snapshots = true } = {},
): Promise<DeletedTrees> {
  const { volume } = evidence;
  const history = evidence.history();
  const leaves = evidence.catalog().overlapping(TreeId.FS, 0);
  const ids = evidence.catalog().owners.filter(isSubvolumeId);
  const subvolumes = [];
  const sightings = new Map<string, number>();
  const lastSeen = (address: Logical, generation: number): number =>
    sightings.get(`${address} ${generation}`) ?? generation;
  const noteExtent = (view: DataView, seen: number): void => {
    const address = fileExtent.diskBytenr.get(view, 0);
    const generation = fileExtent.generation.get(view, 0);
    sightings.set(`${address} ${generation}`, Math.max(seen, lastSeen(address, generation)));
  };
  task.begin("Finding deleted files", 0, "items");
  for (const id of ids.sort((a, b) => a - b)) {
    const root = volume.root(id);
    const live = root && !root.isDead ? volume.treeAt(root.pointer) : undefined;
    if (!live && !snapshots && history.roots.get(id)?.isSnapshot) continue;
    // What was deleted before a snapshot was taken is its original's to bring back.
    const own = leaves.filter((leaf) => (live ? leaf.owner === id : history.mayHaveHeld(id, leaf)));
    const items = [];
    const mixed = new Set<number>();
    const { inodes, directories } = await findGoneInodes(evidence, own, live, task);
    for (const inode of inodes) {
      for (const { key, data, seen, isSure } of lastItemsOf(evidence, id, inode)) {
        if (!isSure && key.type === KeyType.EXTENT_DATA) mixed.add(inode.number);
        items.push({ key, data });
        const mayBeStored =
          key.type === KeyType.EXTENT_DATA && data.length === fileExtent.byteLength;
        if (mayBeStored) noteExtent(viewOf(data), seen);
      }
      task.advance(1);
      if (task.due) await task.pause();
    }
    if (items.length === 0) continue;
    const builder = new VirtualTreeBuilder(volume, id, volume.superblock.generation);
    const tree = volume.treeAt(builder.pointerTo(builder.treeOf(items)));
    const place = live ? undefined : history.places.get(id);
    subvolumes.push({ id, isLive: live !== undefined, tree, directories, mixed, place });
  }
  return {
    subvolumes,
    lastSeen,
    checksumsSince: (generation) => new ChecksumHistory(evidence, generation),
    extentLeaves: evidence
      .catalog()
      .overlapping(TreeId.EXTENT, 0)
      .map((leaf) => evidence.plain.treeAt(pointerTo(leaf))),
  };
}
