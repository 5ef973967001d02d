/** An fsync that cannot be applied leaves the files that it touched out of date. This marks them. */
import { remembered } from "../../base/once.ts";
import { dirLogItem } from "../../ondisk/file-items.ts";
import { nameHash } from "../../ondisk/key-hashes.ts";
import { isSubvolumeId, key, KeyType } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import { EditedTree } from "../../volume/edited-tree.ts";
import type { Root } from "../../volume/root.ts";
import { readRange, type Tree, type TreeItem } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { isInodeNumber } from "../inode-set.ts";
import { linksAt } from "./name-edits.ts";

const LEFT_OUT = "the log is left out, so what was fsynced after the last commit may be missing";
const NOT_LAST = "the superblock that named the log is lost, so the last fsync may be missing";

/** A subvolume without its log. Unless all of `log` can be read, any file may have been in it. */
export function withoutLog(volume: Volume, root: Root, log?: Tree): EditedTree {
  const doubt = doubtAfterCommit(volume, LEFT_OUT);
  const read = log && readRange(log);
  if (!read || read.gaps.length > 0 || read.rangeDoubt) {
    return new EditedTree(volume.with({ doubt }).treeAt(root.pointer));
  }
  const tree = new EditedTree(volume.treeAt(root.pointer));
  markTouched(tree, read.readable, doubt);
  return tree;
}

/** Where nothing tells which log is the last, marks what any of them touches. */
export function markRivalLogs(volume: Volume, trees: Map<number, EditedTree>): void {
  const items = volume.logLeaves.flatMap((leaf) => readRange(volume.treeAt(leaf)).readable);
  const logged = items.filter(({ type }) => type === KeyType.ROOT_ITEM).map(({ offset }) => offset);
  for (const { id, pointer, isDead } of items.length > 0 ? volume.roots() : []) {
    // A log's leaf does not name its subvolume.
    if (!isSubvolumeId(id) || isDead || (logged.length > 0 && !logged.includes(id))) continue;
    const tree = remembered(trees, id, () => new EditedTree(volume.treeAt(pointer)));
    markTouched(tree, items, doubtAfterCommit(volume, NOT_LAST));
  }
}

function doubtAfterCommit({ superblock }: Volume, reason: string): Doubt {
  return { kind: "older-generation", reason, asOf: superblock.generation };
}

/** The logged inodes, their directories, and the files whose names the log may take or remove. */
function markTouched(tree: EditedTree, logged: readonly TreeItem[], doubt: Doubt): void {
  const inodes = new Set<number>();
  const add = ({ target, locationType }: Link): void => {
    if (locationType === KeyType.INODE_ITEM) inodes.add(target);
  };
  for (const item of logged) {
    const { objectid, type, view, at } = item;
    if (!isInodeNumber(objectid)) continue;
    inodes.add(objectid);
    if (type === KeyType.DIR_LOG_INDEX) {
      const last = key(objectid, KeyType.DIR_INDEX, dirLogItem.end.read(view, at));
      const first = { ...last, offset: item.key().offset };
      tree.editableIn({ first, last }).flatMap(linksIn).forEach(add);
    }
    for (const { directory, name } of linksIn(item)) {
      if (!isInodeNumber(directory)) continue;
      inodes.add(directory);
      linksAt(tree, key(directory, KeyType.DIR_ITEM, nameHash(name))).forEach(add);
    }
  }
  for (const inode of inodes) markInode(tree, inode, doubt);
}

export function markInode(tree: EditedTree, inode: number, doubt: Doubt): void {
  const item = tree.editable(key(inode, KeyType.INODE_ITEM, 0));
  if (item && !item.doubt) tree.put(item.key(), item.data(), { doubt, suspect: item.suspect });
}
