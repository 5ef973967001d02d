/** Root items that are missing, out of date or under a wrong key, from the trees that they stand for. */
import { viewOf } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { FileType, InodeFlag, modeOfFileType } from "../../ondisk/file-items.ts";
import {
  isFileTreeId,
  isSubvolumeId,
  key,
  KeyType,
  ObjectId,
  TreeId,
  type Key,
  type KeyRange,
} from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import { RootFlag, rootItem, uuidEntry, uuidHalves } from "../../ondisk/root-items.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import { treeTitle } from "../../print-tree/tree-names.ts";
import { topPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { Root } from "../../volume/root.ts";
import { eachItem, findItem } from "../../volume/tree.ts";
import { keyMismatch } from "./mismatches.ts";
import { rootReferrer } from "./referrer.ts";
import { usualKeyOffset } from "./testimony.ts";
import type { Witnesses } from "./witnesses.ts";
import type { Workshop } from "./workshop.ts";

/** These may be absent, so only their blocks show that they are missed. */
const OPTIONAL_TREES: readonly number[] = [TreeId.QUOTA, TreeId.UUID];
const BACKED_UP = new Map<number, "extentRoot" | "devRoot" | "fsRoot" | "csumRoot">([
  [TreeId.EXTENT, "extentRoot"],
  [TreeId.DEV, "devRoot"],
  [TreeId.FS, "fsRoot"],
  [TreeId.CSUM, "csumRoot"],
]);
const TOP_DIRECTORY_MODE = modeOfFileType(FileType.DIR) | 0o755;

/** What the root tree shows by itself to be wrong. It reads nothing else unless something is. */
export function mendRootItems(workshop: Workshop): void {
  const { volume } = workshop;
  const wanted = volume.superblock.neededTrees();
  const roots = [];
  const cursor = volume.rootTree.items();
  while (cursor.next()) {
    const { type, objectid, offset } = cursor.item;
    if (type === KeyType.ROOT_ITEM) roots.push(new Root(cursor.item));
    if (type === KeyType.ROOT_BACKREF && isSubvolumeId(objectid)) wanted.push(objectid);
    if (type === KeyType.ROOT_REF && isSubvolumeId(offset)) wanted.push(offset);
  }
  for (const root of roots) mendKeyOffset(root, workshop);
  const listed = new Set(roots.map(({ id }) => id));
  const missing = [...new Set(wanted)].filter((id) => !listed.has(id));
  const isLost = ({ first }: KeyRange): boolean =>
    workshop.pathTo(volume.tops.root, first).length === 0;
  // What a lost leaf held is for the salvage of the root tree to find.
  if (missing.length === 0 || cursor.gaps.some(isLost)) return;
  for (const { top } of roots) mendRootKey(top, workshop);
  for (const id of missing) if (!workshop.witnesses.tree(id)) rebuild(id, workshop);
}

/** Holds every root item against the extent tree. */
export async function reviewRoots(workshop: Workshop, task: Task): Promise<void> {
  const { witnesses } = workshop;
  for (const { top } of witnesses.volume.roots()) {
    if (task.due) await task.pause();
    catchUp(top, workshop);
  }
  for (const id of OPTIONAL_TREES) if (!witnesses.tree(id)) rebuild(id, workshop);
}

/** Linux 3.17 left the root items of some snapshots pointing at the top block before the last. */
export function catchUp(top: BlockPointer, workshop: Workshop): void {
  const { witnesses } = workshop;
  if (witnesses.isLive(top) !== false) return;
  const root = workshop.rootWith(top);
  const current = root && !root.isDead ? listedTop(top.tree, witnesses) : undefined;
  const referrer = current && rootReferrer(root!, workshop);
  if (!current || !referrer || current.generation > referrer.generation) return;
  // If it is the extent item of the top block that is missing, its child looks like the top.
  const isNewer = current.generation > top.generation;
  if (
    isNewer ||
    (current.generation === top.generation &&
      current.level >= top.level &&
      !witnesses.blockBehind(top))
  ) {
    referrer.redirect(current);
  }
}

/** A root item belongs to the tree that its top block and the extent tree both name. */
export function mendRootKey(top: BlockPointer, workshop: Workshop): boolean {
  const { witnesses } = workshop;
  const owner = top.from ? undefined : witnesses.blockBehind(top)?.owner;
  if (owner === undefined || owner === top.tree || witnesses.tree(owner)) return false;
  const record = witnesses.extentAt(top.address);
  const isBorneOut =
    typeof record === "object"
      ? record.references.some(({ holder }) => holder === owner)
      : owner === TreeId.EXTENT;
  const root = isBorneOut ? workshop.rootWith(top) : undefined;
  return !!root && rekey(root, key(owner, KeyType.ROOT_ITEM, root.key.offset), workshop);
}

/** Only the offset of a snapshot can be any past generation. */
function mendKeyOffset(root: Root, workshop: Workshop): void {
  const { superblock } = workshop.volume;
  const { id } = root;
  if (id === TreeId.RELOC || superblock.hasIncompat(Incompat.EXTENT_TREE_V2)) return;
  const mayBeSnapshot = isSubvolumeId(id) && id !== TreeId.FS;
  if (root.key.offset <= (mayBeSnapshot ? superblock.generation : 0)) return;
  rekey(root, { ...root.key, offset: mayBeSnapshot ? usualKeyOffset(root) : 0n }, workshop);
}

function rekey(root: Root, right: Key, workshop: Workshop): boolean {
  return workshop.put(
    workshop.volume.tops.root,
    { key: right, data: root.data },
    root,
    (sheet, slot) => sheet.note("key-wrong", keyMismatch(root.key, right), slot),
  );
}

function rebuild(id: number, workshop: Workshop): void {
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
  if (isSubvolumeId(id))
    rootItem.lastSnapshot.write(view, 0, witnesses.volume.superblock.generation);

  const name = isSubvolumeId(id) ? `subvolume ${id}` : `the ${treeTitle(id)}`;
  const source = `its top block, ${top.address}${older ? ", and an older copy" : ""}`;
  workshop.put(workshop.volume.tops.root, item, undefined, (sheet, slot) =>
    sheet.note("item-rebuilt", { item: `the root item of ${name}`, source }, slot),
  );
}

function listedTop(id: number, witnesses: Witnesses): BlockPointer | undefined {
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
  return volume.superblock
    .backupRoots()
    .map((each) =>
      topPointer(
        TreeId.ROOT,
        Number(each.treeRoot),
        each.treeRootLevel,
        Number(each.treeRootGeneration),
      ),
    )
    .sort((a, b) => b.generation - a.generation)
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
  const born = id !== TreeId.FS && borrowsBlocks(top, witnesses) ? top.generation : 0;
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

/** A snapshot shows by leaves that another subvolume wrote, or by entries for that one's children. */
function borrowsBlocks(top: BlockPointer, { volume }: Witnesses): boolean {
  for (const cursor = volume.treeAt(top).items(); cursor.next();) {
    const { item } = cursor;
    if (item.leaf.owner !== top.tree) return true;
    const [link] = item.type === KeyType.DIR_INDEX ? linksIn(item) : [];
    if (link?.locationType !== KeyType.ROOT_ITEM) continue;
    if (!findItem(volume.rootTree, key(top.tree, KeyType.ROOT_REF, link.target))) return true;
  }
  return false;
}
