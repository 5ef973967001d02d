/** Finds inodes that old leaves have and a subvolume no longer does, and gathers their items. */
import { viewOf } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { dirEntry, fileExtent, FileType, inodeItem } from "../../ondisk/file-items.ts";
import {
  compareKeys,
  key,
  keysOf,
  KeyType,
  onlyKey,
  rangesOverlap,
  type KeyRange,
} from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import type { Tree } from "../../volume/tree.ts";
import { pointerTo, type FilledBlock } from "../trees/catalog.ts";
import type { Evidence } from "../trees/evidence.ts";
import { intersection, KeyClaims } from "../trees/key-claims.ts";
import { isPointedAt } from "../trees/versions.ts";

const KEPT_TYPES: readonly number[] = [
  KeyType.INODE_ITEM,
  KeyType.INODE_REF,
  KeyType.INODE_EXTREF,
  KeyType.XATTR_ITEM,
  KeyType.EXTENT_DATA,
];

/** The last version of an inode in which it still had a name. */
export interface GoneInode {
  readonly number: number;
  /** The leaf that holds this version. */
  readonly leaf: FilledBlock;
  /** The generations in which it was made, and last changed. */
  readonly born: number;
  readonly changed: number;
  /** The generation in which its number went to another inode, or Infinity. */
  readonly succeeded: number;
  readonly version: readonly number[];
}

/** What the old leaves of one subvolume show. */
export interface Remains {
  readonly inodes: Iterable<GoneInode>;
  /** By inode, the last entry of each directory. It may be all that is left of one. */
  readonly directories: ReadonlyMap<number, OldEntry>;
}

export interface OldEntry {
  readonly link: Link;
  /** The generation in which the entry was made. */
  readonly born: number;
}

export async function findGoneInodes(
  evidence: Evidence,
  leaves: readonly FilledBlock[],
  live: Tree | undefined,
  task: Task,
): Promise<Remains> {
  const directories = new Map<number, OldEntry>();
  const gone = new Map<number, GoneInode>();
  const item = new ItemView();
  for (const found of leaves.toSorted((a, b) => b.generation - a.generation)) {
    if (task.due) await task.pause();
    const leaf = live && isPartOf(live, found) ? undefined : evidence.read(found);
    for (let slot = 0; leaf && slot < leaf.count; slot++) {
      const { objectid: number, type, view, at } = item.moveTo(leaf, slot);
      if (type === KeyType.DIR_ITEM || type === KeyType.DIR_INDEX) noteDirectory(item, directories);
      if (type !== KeyType.INODE_ITEM) continue;
      const known = gone.get(number);
      const version = versionOf(item, found);
      if (known && !isLater(version, known.version)) continue;
      const born = inodeItem.generation.get(view, at);
      if (inodeItem.nlink.get(view, at) === 0) continue;
      const succeeded = live ? birthOf(live, number) : Infinity;
      if (succeeded === undefined || succeeded <= born) continue;
      const changed = inodeItem.transid.get(view, at);
      gone.set(number, { number, leaf: found, born, changed, succeeded, version });
    }
  }
  return { inodes: gone.values(), directories };
}

function noteDirectory(item: ItemView, directories: Map<number, OldEntry>): void {
  const { view, at } = item;
  if (dirEntry.type.get(view, at) !== FileType.DIR) return;
  const link = linksIn(item)[0]!;
  const born = dirEntry.transid.get(view, at);
  const isLatest = born > (directories.get(link.target)?.born ?? -1);
  if (isLatest && link.locationType === KeyType.INODE_ITEM) {
    directories.set(link.target, { link, born });
  }
}

/** Each with the generation of the leaf that it was found in, and whether it is of that version. */
export function* lastItemsOf(
  evidence: Evidence,
  tree: number,
  inode: GoneInode,
): Generator<Item & { seen: number; isSure: boolean }> {
  const range = keysOf(inode.number);
  const liesInOneLeaf = compareKeys(range.last, inode.leaf.keys.last) < 0;
  const claims = new KeyClaims();
  const others = liesInOneLeaf ? [] : otherLeavesOf(evidence, tree, inode);
  for (const leaf of [inode.leaf, ...others]) {
    for (const open of claims.openWithin(intersection(leaf.keys, range))) {
      const items = itemsIn(evidence, leaf, open);
      // A later leaf without any of its items shows only that the inode was gone by then.
      if (items.length === 0 && leaf.generation > inode.leaf.generation) continue;
      claims.add({ keys: open });
      const isSure = leaf === inode.leaf || isOfVersion(inode, leaf, items, others, open);
      for (const item of items) {
        if (KEPT_TYPES.includes(item.key.type)) yield { ...item, seen: leaf.generation, isSure };
      }
    }
  }
}

/**
 * Whether the items of another leaf go with the inode item. One from before its last change may be
 * out of date, one from that generation may be of any moment in it, and a later one may be ahead.
 */
function isOfVersion(
  { changed }: GoneInode,
  leaf: FilledBlock,
  items: readonly Item[],
  others: readonly FilledBlock[],
  range: KeyRange,
): boolean {
  const isAhead = ({ key, data }: Item): boolean =>
    key.type === KeyType.EXTENT_DATA && fileExtent.generation.get(viewOf(data), 0) > changed;
  const isRival = (other: FilledBlock): boolean =>
    other !== leaf &&
    other.generation === changed &&
    rangesOverlap(other.keys, range) &&
    rangesOverlap(other.keys, leaf.keys);
  if (leaf.generation < changed || items.some(isAhead)) return false;
  return leaf.generation > changed || !others.some(isRival);
}

/**
 * An inode's items may spread over leaves of several ages. Those from the time of its last version
 * say most. Later ones may lack what deleting has taken, and earlier ones what was changed since.
 */
function otherLeavesOf(evidence: Evidence, tree: number, inode: GoneInode): FilledBlock[] {
  const seen = inode.leaf.generation;
  const rankOf = ({ generation }: FilledBlock): number =>
    generation > seen ? 1 : generation >= inode.changed ? 0 : 2;
  return evidence
    .catalog()
    .overlapping(tree, 0, [keysOf(inode.number)])
    .filter((leaf) => leaf.generation >= inode.born && leaf.generation < inode.succeeded)
    .filter((leaf) => evidence.history().mayHaveHeld(tree, leaf))
    .map((leaf) => ({
      leaf,
      distance: Math.abs(leaf.generation - seen),
      named: Number(isPointedAt(evidence, leaf)),
    }))
    .sort(
      (a, b) =>
        rankOf(a.leaf) - rankOf(b.leaf) ||
        a.distance - b.distance ||
        b.named - a.named ||
        b.leaf.address - a.leaf.address,
    )
    .map(({ leaf }) => leaf);
}

/** A leaf may be written several times in one generation. These rise, in this order of weight. */
function versionOf({ view, at }: ItemView, leaf: FilledBlock): number[] {
  const { transid, sequence, size, nbytes } = inodeItem;
  return [
    leaf.generation,
    ...[transid, sequence, size, nbytes].map((field) => field.get(view, at)),
  ];
}

function isLater(version: readonly number[], other: readonly number[]): boolean {
  const deciding = version.findIndex((value, at) => value !== other[at]);
  return deciding >= 0 && version[deciding]! > other[deciding]!;
}

function itemsIn({ plain }: Evidence, leaf: FilledBlock, range: KeyRange): Item[] {
  const items = [];
  for (const cursor = plain.treeAt(pointerTo(leaf)).items(range); cursor.next();) {
    // A copy, so that a few items do not keep a whole leaf in memory.
    items.push({ key: cursor.item.key(), data: new Uint8Array(cursor.item.data()) });
  }
  return items;
}

function isPartOf(tree: Tree, { address, generation, keys }: FilledBlock): boolean {
  const cursor = tree.items(onlyKey(keys.first));
  const leaf = cursor.next() ? cursor.item.leaf : undefined;
  return leaf?.address === address && leaf.generation === generation;
}

/**
 * When the live inode of a number was made: Infinity if there is none, undefined if that is not
 * known. After a mount the highest numbers are given out again, so the number alone says too little.
 */
function birthOf(tree: Tree, number: number): number | undefined {
  const cursor = tree.items(onlyKey(key(number, KeyType.INODE_ITEM, 0)));
  if (!cursor.next()) return cursor.gaps.length > 0 ? undefined : Infinity;
  const { view, at } = cursor.item;
  return inodeItem.nlink.get(view, at) > 0 ? inodeItem.generation.get(view, at) : Infinity;
}
