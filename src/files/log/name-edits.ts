/** Adds and removes names, keeping DIR_ITEM, DIR_INDEX and the inode's reference in step. */
import { viewOf } from "../../base/bytes.ts";
import { leafSpace } from "../../ondisk/block-builder.ts";
import {
  dirEntries,
  dirEntry,
  inodeExtref,
  inodeExtrefs,
  inodeRef,
  inodeRefs,
} from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, MAX_U64, onlyKey, type Key } from "../../ondisk/key.ts";
import {
  entryKey,
  extrefKey,
  isSameName,
  linksIn,
  referenceKey,
  type Link,
} from "../../ondisk/links.ts";
import type { NamedRecords } from "../../ondisk/named-records.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { HEADER_SIZE } from "../../ondisk/tree-block.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";
import { readRange, type Tree } from "../../volume/tree.ts";

export function linksAt(tree: Tree, at: Key): Link[] {
  return readRange(tree, onlyKey(at)).readable.flatMap(linksIn);
}

/** The record of a name that an edit builds on, by its DIR_ITEM. */
export function entryIn(tree: EditedTree, directory: number, name: Buffer): Link | undefined {
  return linksAt(tree, entryKey({ directory, name })).find((link) => link.name.equals(name));
}

/** The INODE_REF or INODE_EXTREF that `tree` has for this name of this inode. */
export function referenceTo(tree: Tree, link: Link): Link | undefined {
  return [referenceKey(link), extrefKey(link)]
    .flatMap((at) => linksAt(tree, at))
    .find((other) => isSameName(other, link));
}

export class NameEdits {
  /** The inodes that gained or lost a name. */
  readonly relinked = new Set<number>();
  /** By directory, how far its size has changed. */
  readonly growth = new Map<number, number>();

  constructor(
    private readonly tree: EditedTree,
    private readonly superblock: Superblock,
  ) {}

  /** Gives an inode or a subvolume a name with an index, in place of any entries that have either. */
  put(link: Link, fileType: number): void {
    const { tree } = this;
    const { directory, name, target, index } = link;
    const indexKey = key(directory, KeyType.DIR_INDEX, index!);
    const [byIndex] = linksAt(tree, indexKey);
    const byName = entryIn(tree, directory, name);
    const isThere = byIndex?.target === target && byIndex.name.equals(name);
    if (isThere && byName?.target === target && referenceTo(tree, link)) return;
    for (const rival of [byIndex, byName, referenceTo(tree, link)]) if (rival) this.remove(rival);

    const isSubvolume = link.locationType === KeyType.ROOT_ITEM;
    const header = dirEntry.encode({
      location: isSubvolume
        ? key(target, KeyType.ROOT_ITEM, MAX_U64)
        : key(target, KeyType.INODE_ITEM, 0),
      transid: this.superblock.generation + 1,
      type: fileType,
    });
    const entry = dirEntries.encode(header, name);
    tree.put(indexKey, entry);
    this.append(entryKey(link), entry);
    if (!isSubvolume) this.addReference(link);
    this.noteChange(link, 1);
  }

  /** Takes any one record of a name, and removes all three. */
  remove(link: Link): void {
    const { tree } = this;
    const { directory } = link;
    const index = link.index ?? referenceTo(tree, link)?.index;
    const isIt = (other: Link): boolean => other.target === link.target && isSameName(other, link);
    this.cut(referenceKey(link), inodeRefs, isIt);
    // A parent past 2^53 is not known exactly, and so neither is the hash in its key.
    const extrefs = Number.isSafeInteger(directory)
      ? onlyKey(extrefKey(link))
      : keysOf(link.target, KeyType.INODE_EXTREF);
    for (const item of tree.editableIn(extrefs)) this.cut(item.key(), inodeExtrefs, isIt);
    const hadName = this.cut(entryKey(link), dirEntries, isIt);
    const hadIndex =
      index !== undefined && this.cut(key(directory, KeyType.DIR_INDEX, index), dirEntries, isIt);
    this.noteChange(link, hadName || hadIndex ? -1 : 0);
  }

  private addReference(link: Link): void {
    const { directory, name, index } = link;
    const plain = inodeRefs.encode(inodeRef.encode({ index }), name);
    const size = (this.tree.editable(referenceKey(link))?.size ?? 0) + plain.length;
    const fits = HEADER_SIZE + leafSpace(size) <= this.superblock.nodeSize;
    if (fits && link.source !== KeyType.INODE_EXTREF) return this.append(referenceKey(link), plain);
    const header = inodeExtref.encode({ parent: directory, index });
    this.append(extrefKey(link), inodeExtrefs.encode(header, name));
  }

  private noteChange({ directory, name, target }: Link, names: number): void {
    this.relinked.add(target);
    this.growth.set(directory, (this.growth.get(directory) ?? 0) + names * 2 * name.length);
  }

  private append(at: Key, record: Uint8Array): void {
    const present = this.tree.editable(at);
    this.tree.put(at, present ? Buffer.concat([present.data(), record]) : record, present);
  }

  /** Removes one record from an item, if it is there. */
  private cut(at: Key, records: NamedRecords, isIt: (link: Link) => boolean): boolean {
    const item = this.tree.editable(at);
    const position = item ? linksIn(item).findIndex(isIt) : -1;
    if (!item || position < 0) return false;
    const data = item.data();
    const view = viewOf(data);
    let start = 0;
    for (let passed = 0; passed < position; passed++) start = records.next(view, start);
    const rest = Buffer.concat([data.subarray(0, start), data.subarray(records.next(view, start))]);
    if (rest.length > 0) this.tree.put(at, rest, item);
    else this.tree.remove(at);
    return true;
  }
}
