/** Makes a missing root item again, from the tree's root block and whatever else remembers it. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { FileType, InodeFlag, modeOfFileType } from "../../ondisk/file-items.ts";
import { isFileTreeId, isSubvolumeId, key, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { RootFlag, rootItem, uuidEntry, uuidHalves } from "../../ondisk/root-items.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { Root } from "../../volume/root.ts";
import { lookUp, readRange } from "../../volume/tree.ts";
import { backupRootPointers } from "../backup-roots.ts";
import { looksLikeSnapshot } from "../snapshot-signs.ts";
import type { BlockPatches } from "./block-patches.ts";
import type { CrossReferences } from "./cross-references.ts";

const ROOT_DIR_MODE = modeOfFileType(FileType.DIR) | 0o755;

export function rebuildRootItem(id: number, patches: BlockPatches): void {
  const { crossReferences } = patches;
  const rootBlock = listedRootBlock(id, crossReferences) ?? backupRootBlock(id, crossReferences);
  if (!rootBlock) return;
  const older = olderRoot(id, crossReferences);
  const item = older
    ? { key: older.key, data: older.data.slice() }
    : freshItem(rootBlock, crossReferences);
  const view = viewOf(item.data);
  const { address: bytenr, level, generation } = rootBlock;
  rootItem.write(view, 0, { bytenr, level, generation, refs: 1 });
  if (item.data.length === rootItem.byteLength) rootItem.generationV2.write(view, 0, generation);
  // Any of its blocks may be shared, and the kernel allows for that up to this generation.
  if (isSubvolumeId(id)) {
    rootItem.lastSnapshot.write(view, 0, crossReferences.volume.superblock.generation);
  }

  const name = describeTree(id);
  const source = `its top block, ${rootBlock.address}${older ? ", and an older copy" : ""}`;
  patches.put(patches.volume.rootPointers.root, item, undefined, (edit, slot) =>
    edit.note("item-rebuilt", { item: `the root item of ${name}`, source }, slot),
  );
}

/** The root block of a tree, as the extent tree has it. */
export function listedRootBlock(
  id: number,
  crossReferences: CrossReferences,
): BlockPointer | undefined {
  const rootBlock = crossReferences.rootBlocks().get(id);
  return rootBlock && crossReferences.blockBehind(rootBlock)?.owner === id ? rootBlock : undefined;
}

/** The superblock names the root blocks of four trees, as of each of the last commits. */
function backupRootBlock(id: number, crossReferences: CrossReferences): BlockPointer | undefined {
  const { superblock } = crossReferences.volume;
  const [rootBlock] = backupRootPointers(superblock, id, superblock.generation);
  return rootBlock && crossReferences.blockBehind(rootBlock)?.owner === id ? rootBlock : undefined;
}

/** The item in the newest of the earlier root trees that still has it. */
function olderRoot(id: number, { volume }: CrossReferences): Root | undefined {
  return backupRootPointers(volume.superblock, TreeId.ROOT)
    .map((root) => volume.with({ rootPointers: { ...volume.rootPointers, root } }).root(id))
    .find((root) => root && !root.isDead);
}

function freshItem(rootBlock: BlockPointer, crossReferences: CrossReferences): Item {
  const id = rootBlock.tree;
  const { nodeSize } = crossReferences.volume.superblock;
  const rootDirid = isFileTreeId(id) ? ObjectId.FIRST_FREE : 0;
  if (!isSubvolumeId(id)) {
    return { key: key(id, KeyType.ROOT_ITEM, 0), data: rootItem.encode({ rootDirid }) };
  }
  const receivedUuid = uuidOf(id, KeyType.UUID_KEY_RECEIVED_SUBVOL, crossReferences);
  const { volume } = crossReferences;
  const holds = (child: number): boolean =>
    lookUp(volume.rootTree, key(id, KeyType.ROOT_REF, child)).state === "found";
  const born =
    id !== TreeId.FS && looksLikeSnapshot(volume.treeAt(rootBlock), holds)
      ? rootBlock.generation
      : 0;
  const data = rootItem.encode({
    // The kernel looks at no more of this inode than the flag, which says that `flags` is valid.
    inode: {
      generation: 1,
      nlink: 1,
      nbytes: nodeSize,
      mode: ROOT_DIR_MODE,
      flags: InodeFlag.ROOT_ITEM_INIT,
    },
    rootDirid,
    flags: receivedUuid ? RootFlag.RDONLY : 0n,
    uuid: uuidOf(id, KeyType.UUID_KEY_SUBVOL, crossReferences),
    receivedUuid,
    otransid: born,
    ctransid: rootBlock.generation,
  });
  return { key: key(id, KeyType.ROOT_ITEM, born), data };
}

/** The UUID tree's keys are the two halves of a UUID. */
function uuidOf(
  id: number,
  type: number,
  crossReferences: CrossReferences,
): Uint8Array | undefined {
  const tree = crossReferences.tree(TreeId.UUID);
  for (const item of tree ? readRange(tree).readable : []) {
    for (let at = item.at; item.type === type && at < item.end; at += uuidEntry.byteLength) {
      if (uuidEntry.subvolume.get(item.view, at) !== id) continue;
      const { objectid, offset } = item.key();
      return uuidHalves.encode({ objectid, offset });
    }
  }
  return undefined;
}
