/** Two caches that old kernels keep in hidden inodes. Both can be removed at no loss. */
import { isSubvolumeId, key, keysOf, KeyType, ObjectId, TreeId, type Key } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { EditedTree } from "../volume/edited-tree.ts";
import type { Plan } from "./plan.ts";

export function hasSpaceCache(plan: Plan): boolean {
  return spaceCacheKeys(plan).length > 0;
}

export function removeSpaceCache(plan: Plan): void {
  if (!removeAll(plan.tree(TreeId.ROOT), spaceCacheKeys(plan))) return;
  plan.fix("remove the free space cache (v1), which the kernel builds anew");
}

/** Its inodes lie in the root tree, numbered like subvolumes. */
function spaceCacheKeys(plan: Plan): Key[] {
  const range = { first: key(ObjectId.FIRST_FREE, 0, 0), last: keysOf(ObjectId.FREE_SPACE).last };
  const isOfCache = ({ objectid, type }: ItemView): boolean =>
    objectid === ObjectId.FREE_SPACE || (objectid > 0 && type <= KeyType.EXTENT_DATA);
  return plan
    .tree(TreeId.ROOT)
    .editableIn(range)
    .filter(isOfCache)
    .map((item) => item.key());
}

/** Linux has not used the cache of free inode numbers since 5.11. Says if there was any. */
export function removeInodeCache(plan: Plan): boolean {
  const cacheKeys = {
    first: keysOf(ObjectId.FREE_INO).first,
    last: keysOf(ObjectId.FREE_SPACE).last,
  };
  let found = false;
  for (const root of plan.volume.roots()) {
    if (!isSubvolumeId(root.id) || root.isDead) continue;
    const tree = plan.tree(root.id);
    const keys = tree.editableIn(cacheKeys).map((item) => item.key());
    found = removeAll(tree, keys) || found;
  }
  if (found) plan.fix("remove the old cache of free inode numbers");
  return found;
}

function removeAll(tree: EditedTree, keys: readonly Key[]): boolean {
  for (const each of keys) tree.remove(each);
  return keys.length > 0;
}
