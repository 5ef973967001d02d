/** Which of the filesystem's own trees the new generation has. */
import type { Item } from "../../ondisk/block-builder.ts";
import { FileType, inodeItem, inodeRef, modeOfFileType } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { rootItem } from "../../ondisk/root-items.ts";
import { CompatRo, type Superblock } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Plan } from "../plan.ts";

/** Besides the root tree and the chunk tree, which no root item lists. */
export const DERIVED_TREES: readonly number[] = [
  TreeId.EXTENT,
  TreeId.BLOCK_GROUP,
  TreeId.FREE_SPACE,
  TreeId.DEV,
  TreeId.UUID,
  TreeId.QUOTA,
];

const PARENT_NAME = Buffer.from("..");
const DIRECTORY_PERMISSIONS = 0o755;

/** Gives each tree that the features call for a fresh root item. Returns the derived ones. */
export function listTrees(plan: Plan, superblock: Superblock): number[] {
  const rootTree = plan.tree(TreeId.ROOT);
  const itemsOf = (id: number): ItemView[] => rootTree.editableIn(keysOf(id, KeyType.ROOT_ITEM));
  const wanted = new Map<number, boolean>([
    [TreeId.EXTENT, true],
    [TreeId.BLOCK_GROUP, superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)],
    [TreeId.FREE_SPACE, superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE)],
    [TreeId.DEV, true],
    [TreeId.UUID, itemsOf(TreeId.UUID).length > 0 || superblock.fields.uuidTreeGeneration !== 0n],
    [TreeId.QUOTA, itemsOf(TreeId.QUOTA).length > 0],
    [TreeId.CSUM, true],
    [TreeId.DATA_RELOC, true],
  ]);
  for (const [id, isWanted] of wanted) {
    for (const item of itemsOf(id)) rootTree.remove(item.key());
    const blank = blankRootItem(id);
    if (isWanted) rootTree.put(blank.key, blank.data);
  }
  emptyDataRelocationTree(plan);
  return DERIVED_TREES.filter((id) => wanted.get(id));
}

/** The root item of a tree that holds no user's files, but for where its blocks are. */
export function blankRootItem(id: number): Item {
  const rootDirid = id === TreeId.DATA_RELOC ? ObjectId.FIRST_FREE : 0;
  return { key: key(id, KeyType.ROOT_ITEM, 0), data: rootItem.encode({ refs: 1, rootDirid }) };
}

/** Beyond a root directory, it holds only the scratch files of a balance, which a mount deletes. */
function emptyDataRelocationTree(plan: Plan): void {
  const rootDir = ObjectId.FIRST_FREE;
  const tree = plan.restart(TreeId.DATA_RELOC);
  const mode = modeOfFileType(FileType.DIR) | DIRECTORY_PERMISSIONS;
  tree.put(
    key(rootDir, KeyType.INODE_ITEM, 0),
    inodeItem.encode({ generation: 1, nlink: 1, mode }),
  );
  tree.put(
    key(rootDir, KeyType.INODE_REF, rootDir),
    Buffer.concat([inodeRef.encode({ nameLength: PARENT_NAME.length }), PARENT_NAME]),
  );
}
