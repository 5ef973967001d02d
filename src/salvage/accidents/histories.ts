/** Whether two states of a filesystem can lie in one history. */
import { sameBytes } from "../../base/bytes.ts";
import { CHECKSUM_FIELD_SIZE } from "../../ondisk/checksum.ts";
import { inodeItem } from "../../ondisk/file-items.ts";
import { isSubvolumeId, KeyType } from "../../ondisk/key.ts";
import { ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { lookUp } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";

/** What was written last tells, so no more blocks than this are read of each kind. */
const MOST_BLOCKS = 128;

/** Each is read from its own devices alone. What cannot be read is evidence for nothing. */
export function haveDiverged(newer: Volume, older: Volume): boolean {
  return (
    namesAnotherRoot(newer, older) ||
    missedLastCommit(newer, older) ||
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

/** What the newer state dates to the older one's time or before must be the same in both. */
function contradictsSubvolumes(newer: Volume, older: Volume): boolean {
  const { generation } = older.superblock;
  const successors = new Map(newer.roots().map((root) => [root.id, root]));
  const changed: BlockPointer[] = [];
  for (const { id, fields, pointer, isDead } of older.roots()) {
    const later = successors.get(id);
    if (!isSubvolumeId(id) || isDead || !later || later.isDead) continue;
    if (!sameBytes(later.fields.uuid, fields.uuid)) {
      if (later.fields.otransid > 0 && later.fields.otransid <= generation) return true;
    } else if (later.pointer.generation > generation) changed.push(pointer);
    else if (later.pointer.generation !== pointer.generation) return true;
  }
  const item = new ItemView();
  for (const { pointer, block } of latestBlocks(older, changed)) {
    const tree = newer.treeAt(successors.get(pointer.tree)!.pointer);
    for (let slot = 0; block.isLeaf && slot < block.count; slot++) {
      if (item.moveTo(block, slot).type !== KeyType.INODE_ITEM) continue;
      const later = lookUp(tree, item.key());
      if (later.state === "found" && contradicts(later.value, item, generation)) return true;
    }
  }
  return false;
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
