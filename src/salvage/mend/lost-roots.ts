/** Makes a missing root item again, from the tree's top block and whatever else remembers it. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { FileType, InodeFlag, modeOfFileType } from "../../ondisk/file-items.ts";
import { isFileTreeId, isSubvolumeId, key, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { RootFlag, rootItem, uuidEntry, uuidHalves } from "../../ondisk/root-items.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import { topPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { Root } from "../../volume/root.ts";
import { eachItem, findItem } from "../../volume/tree.ts";
import { backupTops } from "../backup-roots.ts";
import { looksLikeSnapshot } from "../snapshot-signs.ts";
import type { Witnesses } from "./witnesses.ts";
import type { Workshop } from "./workshop.ts";

const BACKED_UP = new Map<number, "extentRoot" | "devRoot" | "fsRoot" | "csumRoot">([
  [TreeId.EXTENT, "extentRoot"],
  [TreeId.DEV, "devRoot"],
  [TreeId.FS, "fsRoot"],
  [TreeId.CSUM, "csumRoot"],
]);
const TOP_DIRECTORY_MODE = modeOfFileType(FileType.DIR) | 0o755;

export function rebuildRootItem(id: number, workshop: Workshop): void {
  const { witnesses } = workshop;
  const top = listedTop(id, witnesses) ?? backedUpTop(id, witnesses);
  if (!top) return;
  const older = olderRoot(id, witnesses);
  const item = older ? { key: older.key, data: older.data.slice() } : freshItem(top, witnesses);
  const view = viewOf(item.data);
  const { address: bytenr, level, generation } = top;
  rootItem.write(view, 0, { bytenr, level, generation, refs: 1 });
  if (item.data.length === rootItem.byteLength) rootItem.generationV2.write(view, 0, generation);
  // Any of its blocks may be shared, and the kernel allows for that up to this generation.
  if (isSubvolumeId(id)) {
    rootItem.lastSnapshot.write(view, 0, witnesses.volume.superblock.generation);
  }

  const name = describeTree(id);
  const source = `its top block, ${top.address}${older ? ", and an older copy" : ""}`;
  workshop.put(workshop.volume.tops.root, item, undefined, (sheet, slot) =>
    sheet.note("item-rebuilt", { item: `the root item of ${name}`, source }, slot),
  );
}

/** The top block of a tree, as the extent tree has it. */
export function listedTop(id: number, witnesses: Witnesses): BlockPointer | undefined {
  const top = witnesses.tops().get(id);
  return top && witnesses.blockBehind(top)?.owner === id ? top : undefined;
}

/** The superblock names the tops of four trees, as of each of the last commits. */
function backedUpTop(id: number, witnesses: Witnesses): BlockPointer | undefined {
  const { superblock } = witnesses.volume;
  const backup = superblock
    .backupRoots()
    .find((each) => Number(each.treeRootGeneration) === superblock.generation);
  const name = BACKED_UP.get(id);
  if (!backup || !name) return undefined;
  const top = topPointer(
    id,
    Number(backup[name]),
    backup[`${name}Level`],
    Number(backup[`${name}Generation`]),
  );
  return witnesses.blockBehind(top)?.owner === id ? top : undefined;
}

/** The item in the newest of the earlier root trees that still has it. */
function olderRoot(id: number, { volume }: Witnesses): Root | undefined {
  return backupTops(volume.superblock, TreeId.ROOT)
    .map((root) => volume.with({ tops: { ...volume.tops, root } }).root(id))
    .find((root) => root && !root.isDead);
}

function freshItem(top: BlockPointer, witnesses: Witnesses): Item {
  const id = top.tree;
  const { nodeSize } = witnesses.volume.superblock;
  const rootDirid = isFileTreeId(id) ? ObjectId.FIRST_FREE : 0;
  if (!isSubvolumeId(id)) {
    return { key: key(id, KeyType.ROOT_ITEM, 0), data: rootItem.encode({ rootDirid }) };
  }
  const receivedUuid = uuidOf(id, KeyType.UUID_KEY_RECEIVED_SUBVOL, witnesses);
  const { volume } = witnesses;
  const holds = (child: number): boolean =>
    findItem(volume.rootTree, key(id, KeyType.ROOT_REF, child)) !== undefined;
  const born =
    id !== TreeId.FS && looksLikeSnapshot(volume.treeAt(top), holds) ? top.generation : 0;
  const data = rootItem.encode({
    // The kernel looks at no more of this inode than the flag, which says that `flags` is valid.
    inode: {
      generation: 1,
      nlink: 1,
      nbytes: nodeSize,
      mode: TOP_DIRECTORY_MODE,
      flags: InodeFlag.ROOT_ITEM_INIT,
    },
    rootDirid,
    flags: receivedUuid ? RootFlag.RDONLY : 0n,
    uuid: uuidOf(id, KeyType.UUID_KEY_SUBVOL, witnesses),
    receivedUuid,
    otransid: born,
    ctransid: top.generation,
  });
  return { key: key(id, KeyType.ROOT_ITEM, born), data };
}

/** The UUID tree's keys are the two halves of a UUID. */
function uuidOf(id: number, type: number, witnesses: Witnesses): Uint8Array | undefined {
  const tree = witnesses.tree(TreeId.UUID);
  for (const item of tree ? eachItem(tree) : []) {
    for (let at = item.at; item.type === type && at < item.end; at += uuidEntry.byteLength) {
      if (uuidEntry.subvolume.get(item.view, at) !== id) continue;
      const { objectid, offset } = item.key();
      return uuidHalves.encode({ objectid, offset });
    }
  }
  return undefined;
}
