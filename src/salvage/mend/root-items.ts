/** Root items that are missing, out of date or under a wrong key, from the trees that they stand for. */
import type { Task } from "../../base/task.ts";
import { isSubvolumeId, key, KeyType, TreeId, type Key, type KeyRange } from "../../ondisk/key.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { Root } from "../../volume/root.ts";
import { listedTop, rebuildRootItem } from "./lost-roots.ts";
import { keyMismatch } from "./mismatches.ts";
import { rootReferrer } from "./referrer.ts";
import { usualKeyOffset } from "./testimony.ts";
import type { Workshop } from "./workshop.ts";

/** These may be absent, so only their blocks show that they are missed. */
const OPTIONAL_TREES: readonly number[] = [TreeId.QUOTA, TreeId.UUID];

/** What the root tree shows by itself to be wrong. It reads nothing else unless something is. */
export function mendRootItems(workshop: Workshop): void {
  const { volume } = workshop;
  const wanted = volume.superblock.neededTrees();
  const listed = new Set<number>();
  const cursor = volume.rootTree.items();
  while (cursor.next()) {
    const { type, objectid, offset } = cursor.item;
    if (type === KeyType.ROOT_ITEM) listed.add(objectid);
    if (type === KeyType.ROOT_ITEM && !suitsOffset(objectid, offset, volume.superblock)) {
      const root = new Root(cursor.item);
      rekey(root, { ...root.key, offset: usualKeyOffset(root) }, workshop);
    }
    if (type === KeyType.ROOT_BACKREF && isSubvolumeId(objectid)) wanted.push(objectid);
    if (type === KeyType.ROOT_REF && isSubvolumeId(offset)) wanted.push(offset);
  }
  const missing = [...new Set(wanted)].filter((id) => !listed.has(id));
  const isLost = ({ first }: KeyRange): boolean =>
    workshop.pathTo(volume.tops.root, first).length === 0;
  // What a lost leaf held is for the salvage of the root tree to find.
  if (missing.length === 0 || cursor.gaps.some(isLost)) return;
  for (const { top } of volume.roots()) mendRootKey(top, workshop);
  for (const id of missing) if (!workshop.witnesses.tree(id)) rebuildRootItem(id, workshop);
}

/** Holds every root item against the extent tree. */
export async function reviewRoots(workshop: Workshop, task: Task): Promise<void> {
  const { witnesses } = workshop;
  for (const { top } of witnesses.volume.roots()) {
    if (task.due) await task.pause();
    catchUp(top, workshop);
  }
  for (const id of OPTIONAL_TREES) if (!witnesses.tree(id)) rebuildRootItem(id, workshop);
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
function suitsOffset(id: number, offset: number, superblock: Superblock): boolean {
  if (id === TreeId.RELOC || superblock.hasIncompat(Incompat.EXTENT_TREE_V2)) return true;
  return offset <= (isSubvolumeId(id) && id !== TreeId.FS ? superblock.generation : 0);
}

function rekey(root: Root, right: Key, workshop: Workshop): boolean {
  return workshop.put(
    workshop.volume.tops.root,
    { key: right, data: root.data },
    root,
    (sheet, slot) => sheet.note("key-wrong", keyMismatch(root.key, right), slot),
  );
}
