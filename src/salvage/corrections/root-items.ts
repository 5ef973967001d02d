/** Root items that are missing, out of date or under a wrong key, from the trees that they stand for. */
import type { Task } from "../../base/task.ts";
import { isSubvolumeId, key, KeyType, TreeId, type Key, type KeyRange } from "../../ondisk/key.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { Root } from "../../volume/root.ts";
import type { BlockPatches } from "./block-patches.ts";
import { usualKeyOffset } from "./item-cross-check.ts";
import { listedRootBlock, rebuildRootItem } from "./lost-roots.ts";
import { keyMismatch } from "./mismatches.ts";
import { rootReferrer } from "./referrer.ts";

/** These may be absent, so only their blocks show that they are missed. */
const OPTIONAL_TREES: readonly number[] = [TreeId.QUOTA, TreeId.UUID];

/** What the root tree shows by itself to be wrong. It reads nothing else unless something is. */
export function correctRootItems(patches: BlockPatches): void {
  const { volume } = patches;
  const wanted = volume.superblock.neededTrees();
  const listed = new Set<number>();
  const cursor = volume.rootTree.items();
  while (cursor.next()) {
    const { type, objectid, offset } = cursor.item;
    if (type === KeyType.ROOT_ITEM) listed.add(objectid);
    if (type === KeyType.ROOT_ITEM && !suitsOffset(objectid, offset, volume.superblock)) {
      const root = new Root(cursor.item);
      rekey(root, { ...root.key, offset: usualKeyOffset(root) }, patches);
    }
    if (type === KeyType.ROOT_BACKREF && isSubvolumeId(objectid)) wanted.push(objectid);
    if (type === KeyType.ROOT_REF && isSubvolumeId(offset)) wanted.push(offset);
  }
  const missing = [...new Set(wanted)].filter((id) => !listed.has(id));
  const isLost = ({ first }: KeyRange): boolean =>
    patches.pathTo(volume.rootPointers.root, first).length === 0;
  // What a lost leaf held is for the salvage of the root tree to find.
  if (missing.length === 0 || cursor.gaps.some(isLost)) return;
  for (const { pointer: rootBlock } of volume.roots()) correctRootKey(rootBlock, patches);
  for (const id of missing) if (!patches.crossReferences.tree(id)) rebuildRootItem(id, patches);
}

/** Holds every root item against the extent tree. */
export async function reviewRoots(patches: BlockPatches, task: Task): Promise<void> {
  const { crossReferences } = patches;
  for (const { pointer: rootBlock } of crossReferences.volume.roots()) {
    if (task.due) await task.pause();
    catchUp(rootBlock, patches);
  }
  for (const id of OPTIONAL_TREES) if (!crossReferences.tree(id)) rebuildRootItem(id, patches);
}

/** Linux 3.17 left the root items of some snapshots pointing at the root block before the last. */
export function catchUp(rootBlock: BlockPointer, patches: BlockPatches): void {
  const { crossReferences } = patches;
  if (crossReferences.isLive(rootBlock) !== false) return;
  const root = patches.rootWith(rootBlock);
  const current =
    root && !root.isDead ? listedRootBlock(rootBlock.tree, crossReferences) : undefined;
  const referrer = current && rootReferrer(root!, patches);
  if (!current || !referrer || current.generation > referrer.generation) return;
  // If it is the extent item of the root block that is missing, its child looks like the root block.
  const isNewer = current.generation > rootBlock.generation;
  if (
    isNewer ||
    (current.generation === rootBlock.generation &&
      current.level >= rootBlock.level &&
      !crossReferences.blockBehind(rootBlock))
  ) {
    referrer.redirect(current);
  }
}

/** A root item belongs to the tree that its root block and the extent tree both name. */
export function correctRootKey(rootBlock: BlockPointer, patches: BlockPatches): boolean {
  const { crossReferences } = patches;
  const owner = rootBlock.from ? undefined : crossReferences.blockBehind(rootBlock)?.owner;
  if (owner === undefined || owner === rootBlock.tree || crossReferences.tree(owner)) return false;
  const record = crossReferences.extents.at(rootBlock.address);
  const isBorneOut =
    record.state === "found"
      ? record.value.references.some(({ holder }) => holder === owner)
      : owner === TreeId.EXTENT;
  const root = isBorneOut ? patches.rootWith(rootBlock) : undefined;
  return !!root && rekey(root, key(owner, KeyType.ROOT_ITEM, root.key.offset), patches);
}

/** Only the offset of a snapshot can be any past generation. btrfs-convert makes its data relocation tree as one. */
function suitsOffset(id: number, offset: number, superblock: Superblock): boolean {
  if (id === TreeId.RELOC || superblock.hasIncompat(Incompat.EXTENT_TREE_V2)) return true;
  const mayBeSnapshot = id === TreeId.DATA_RELOC || (isSubvolumeId(id) && id !== TreeId.FS);
  return offset <= (mayBeSnapshot ? superblock.generation : 0);
}

function rekey(root: Root, right: Key, patches: BlockPatches): boolean {
  return patches.put(
    patches.volume.rootPointers.root,
    { key: right, data: root.data },
    root,
    (edit, slot) => edit.note("key-wrong", keyMismatch(root.key, right), slot),
  );
}
