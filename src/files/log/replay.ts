/** Applies an unreplayed log in memory, so that the trees are what a mount would leave. */
import { kindOf, summaryOf } from "../../checker/catalogue.ts";
import { neededLength, neededStart } from "../../ondisk/file-extents.ts";
import { ExtentType, fileExtent, InodeFlag, inodeItem } from "../../ondisk/file-items.ts";
import { isSubvolumeId, key, KeyType } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { describeCopies } from "../../volume/copy-failures.ts";
import { EditedTree } from "../../volume/edited-tree.ts";
import { readRange, type Tree } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { DataChecksums } from "../data-checksums.ts";
import { markRivalLogs, withoutLog } from "./log-doubts.ts";
import { logPlaceOf, type LogFault } from "./log-fault.ts";
import { SubvolumeReplay } from "./subvolume-replay.ts";

export interface Replay {
  /** The subvolumes that have a log. It is applied whole, or else its files are only marked. */
  readonly subvolumes: ReadonlyMap<number, EditedTree>;
  /** Their log trees, whose EXTENT_CSUM items go over those of the checksum tree. They may overlap. */
  readonly checksums: readonly Tree[];
  readonly faults: readonly LogFault[];
}

export function replayLog(volume: Volume): Replay {
  const subvolumes = new Map<number, EditedTree>();
  const checksums: Tree[] = [];
  const rootFault =
    volume.rootPointers.log && readFault(volume, volume.rootPointers.log, undefined);
  if (rootFault) {
    const roots = volume.roots().filter(({ id }) => isSubvolumeId(id));
    for (const root of roots) subvolumes.set(root.id, withoutLog(volume, root));
    return { subvolumes, checksums, faults: [rootFault] };
  }

  const faults: LogFault[] = [];
  const applied: [log: Tree, tree: EditedTree][] = [];
  for (const logRoot of volume.logRoots()) {
    const root = volume.root(Number(logRoot.key.offset));
    // A mount, too, passes over the log of a subvolume that was deleted.
    if (!root || root.isDead) continue;
    const log = volume.treeAt(logRoot.pointer);
    const tree = new EditedTree(volume.treeAt(root.pointer));
    const fault =
      readFault(volume, logRoot.pointer, root.id) ??
      new SubvolumeReplay(log, tree, volume.superblock).run();
    if (fault) {
      faults.push(fault);
      subvolumes.set(root.id, withoutLog(volume, root, log));
      continue;
    }
    subvolumes.set(root.id, tree);
    checksums.push(log);
    applied.push([log, tree]);
  }
  markRivalLogs(volume, subvolumes);

  const sums = new DataChecksums(volume, [...volume.checksumTrees(), ...checksums]);
  for (const [log, tree] of applied) {
    for (const item of readRange(log).readable) {
      if (item.type !== KeyType.EXTENT_DATA || !lacksChecksums(item, tree, sums)) continue;
      const reason = "a logged extent has no checksums";
      const kind = "missing-checksum";
      faults.push({ kind, subvolume: tree.id, stage: "checksums", ...logPlaceOf(item), reason });
    }
  }
  return { subvolumes, checksums, faults };
}

/** The first block at or below `pointer` that cannot be read or breaks a rule that Linux enforces. */
function readFault(
  volume: Volume,
  pointer: BlockPointer,
  subvolume: number | undefined,
): LogFault | undefined {
  const read = volume.blocks.read(pointer);
  const common = { subvolume, stage: "read", leaf: pointer.address } as const;
  const problem = read.ok
    ? read.block.problems.find((each) => each.place.key && kindOf(each).kernel !== "carries-on")
    : undefined;
  if (problem) {
    const { slot, key } = problem.place;
    return { kind: "invalid", ...common, slot, key, reason: summaryOf(problem) };
  }
  if (!read.ok || read.block.doubt || read.block.gaps.length > 0) {
    const { from } = pointer;
    const reason = describeCopies(pointer.address, read.copies ?? [], volume.chunks);
    return {
      kind: "unreadable",
      ...common,
      slot: undefined,
      key: from?.node.key(from.slot),
      reason,
    };
  }
  const { block } = read;
  for (let slot = 0; !block.isLeaf && slot < block.count; slot++) {
    const fault = readFault(volume, childPointer(pointer, block, slot), subvolume);
    if (fault) return fault;
  }
  return undefined;
}

function lacksChecksums(item: ItemView, tree: EditedTree, sums: DataChecksums): boolean {
  const { view, at, objectid } = item;
  if (fileExtent.type.get(view, at) !== ExtentType.REGULAR) return false;
  const address = fileExtent.diskBytenr.get(view, at);
  const inode = tree.editable(key(objectid, KeyType.INODE_ITEM, 0));
  if (address === 0 || !inode || inodeItem.nlink.get(inode.view, inode.at) === 0) return false;
  if (inodeItem.flags.low(inode.view, inode.at) & InodeFlag.NODATASUM) return false;
  return !sums.cover(neededStart(item), neededLength(item));
}
