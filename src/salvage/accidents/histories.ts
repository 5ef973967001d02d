/** Whether two states of a filesystem can lie in one history. */
import { sameBytes } from "../../base/bytes.ts";
import { bisect } from "../../base/numbers.ts";
import { CHECKSUM_FIELD_SIZE } from "../../ondisk/checksum.ts";
import { inodeItem } from "../../ondisk/file-items.ts";
import { isSubvolumeId, keysOf, KeyType, type KeyRange } from "../../ondisk/key.ts";
import { ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { lookUp, type Cursor, type Tree } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";

/** What was written last tells, so no more blocks than this are read of each kind. */
const MOST_BLOCKS = 128;
/** So many inodes are compared at each place where the older state was last changed. */
const INODES_PER_PLACE = 256;
const MOST_INODE_NUMBER = 2 ** 48;

/** Each is read from its own devices alone. What cannot be read is evidence for nothing. */
export function haveDiverged(newer: Volume, older: Volume): boolean {
  return (
    namesAnotherRoot(newer, older) ||
    missedLastCommit(newer, older) ||
    hasEarlySubvolume(newer, older) ||
    contradictsSubvolumes(newer, older)
  );
}

/** The blocks below some root blocks, the latest first. */
export function* latestBlocks(
  { blocks }: Volume,
  roots: readonly BlockPointer[],
): Generator<{ pointer: BlockPointer; block: TreeBlock }> {
  const waiting = [...roots];
  for (let count = 0; count < MOST_BLOCKS && waiting.length > 0; count++) {
    const pointer = waiting.sort((a, b) => a.generation - b.generation).pop()!;
    const read = blocks.read(pointer);
    if (!read.ok) continue;
    const { block } = read;
    yield { pointer, block };
    for (let slot = 0; !block.isLeaf && slot < block.count; slot++) {
      waiting.push(childPointer(pointer, block, slot));
    }
  }
}

/** Two valid blocks of one address and generation. A single byte may be a fault of memory. */
export function areRivals(a: Uint8Array, b: Uint8Array): boolean {
  if (sameBytes(a, b)) return false;
  return a.filter((byte, at) => at >= CHECKSUM_FIELD_SIZE && byte !== b[at]).length > 1;
}

/** A superblock keeps the root blocks of its last four generations. */
function namesAnotherRoot(newer: Volume, older: Volume): boolean {
  const { root } = older.rootPointers;
  const { fields } = newer.superblock;
  const stated = [
    { treeRoot: fields.root, treeRootGeneration: fields.generation },
    ...newer.superblock.backupRoots(),
  ].find(({ treeRootGeneration }) => Number(treeRootGeneration) === root.generation);
  const areSound = [newer, older].every((each) => each.blocks.read(each.rootPointers.root).ok);
  return areSound && !!stated && Number(stated.treeRoot) !== root.address;
}

/** A device that took part in a commit holds its blocks, or later ones in their place. */
function missedLastCommit(newer: Volume, older: Volume): boolean {
  const roots = [older.rootPointers.root, ...older.roots().map(({ pointer }) => pointer)];
  let missed = 0;
  for (const { pointer, block } of latestBlocks(older, roots)) {
    const read = newer.blocks.read(pointer);
    if (read.ok && areRivals(read.block.bytes, block.bytes)) return true;
    if (read.ok || pointer.generation !== older.superblock.generation) continue;
    const found = read.copies.find(({ reason }) => reason === "generation")?.found;
    // One such block may be a lost write.
    if (found !== undefined && Number(found) < pointer.generation && ++missed > 1) return true;
  }
  return false;
}

/** One that was made by the older state's time must be there too. */
function hasEarlySubvolume(newer: Volume, older: Volume): boolean {
  return newer.roots().some(({ id, fields }) => {
    if (!isSubvolumeId(id) || !isBy(older.superblock.generation, Number(fields.otransid))) {
      return false;
    }
    return lookUp(older.rootTree, keysOf(id, KeyType.ROOT_ITEM)).state === "absent";
  });
}

/** What the newer state dates to the older one's time or before must be the same in both. */
function contradictsSubvolumes(newer: Volume, older: Volume): boolean {
  const { generation } = older.superblock;
  const successors = new Map(newer.roots().map((root) => [root.id, root]));
  const changed: BlockPointer[] = [];
  for (const { id, fields, pointer, isDead } of older.roots()) {
    const later = successors.get(id);
    if (!isSubvolumeId(id) || isDead || !later || later.isDead) continue;
    if (!sameBytes(later.fields.uuid, fields.uuid)) {
      if (isBy(generation, Number(later.fields.otransid))) return true;
    } else if (later.pointer.generation > generation) changed.push(pointer);
    else if (later.pointer.generation !== pointer.generation) return true;
  }
  // Inodes are numbered in the order of their making, so the other side's new ones follow the last.
  const places = changed.map((root) => ({ id: root.tree, first: endOfInodes(older.treeAt(root)) }));
  for (const { pointer, block } of latestBlocks(older, changed)) {
    if (!block.isLeaf || block.count === 0) continue;
    places.push({ id: pointer.tree, first: new ItemView().moveTo(block, 0).objectid });
  }
  return places.some(({ id, first }) =>
    contradictsInodes(
      newer.treeAt(successors.get(id)!.pointer),
      older.tree(id)!,
      first,
      generation,
    ),
  );
}

function contradictsInodes(newer: Tree, older: Tree, first: number, generation: number): boolean {
  const cursor = newer.items(keysFrom(first));
  for (let count = 0; count < INODES_PER_PLACE && nextInode(cursor); count++) {
    const { item } = cursor;
    const earlier = lookUp(older, item.key());
    if (earlier.state === "found" && contradicts(item, earlier.value, generation)) return true;
    const made = inodeItem.generation.get(item.view, item.at);
    if (earlier.state === "absent" && isBy(generation, made)) return true;
  }
  return false;
}

export function nextInode(cursor: Cursor): boolean {
  while (cursor.next()) if (cursor.item.type === KeyType.INODE_ITEM) return true;
  return false;
}

function endOfInodes(tree: Tree): number {
  return bisect(MOST_INODE_NUMBER, (inode) => lookUp(tree, keysFrom(inode)).state !== "found");
}

function keysFrom(inode: number): KeyRange {
  return { first: keysOf(inode).first, last: keysOf(MOST_INODE_NUMBER).last };
}

/** Old tools leave the generation of what they make at zero. */
function isBy(generation: number, made: number): boolean {
  return made > 0 && made <= generation;
}

function contradicts(later: ItemView, earlier: ItemView, generation: number): boolean {
  const stamps = [
    [inodeItem.generation, inodeItem.otime],
    [inodeItem.transid, inodeItem.ctime],
  ] as const;
  return stamps.some(([commit, { seconds, nanoseconds }]) => {
    const stampOf = ({ view, at }: ItemView): string =>
      [commit, seconds, nanoseconds].map((field) => field.read(view, at)).join();
    return commit.get(later.view, later.at) <= generation && stampOf(later) !== stampOf(earlier);
  });
}
