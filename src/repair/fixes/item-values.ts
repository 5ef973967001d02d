/**
 * The items of a subvolume that the tree-checker objects to. Those with one right form get it here.
 * File extents wait for their own fix, and names are taken out, to be weighed against each other.
 */
import { INODE_FLAGS, NOT_ON_SYMLINKS } from "../../checker/rules/inodes.ts";
import { isOrdinaryObjectId } from "../../checker/rules/item-check.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  dirEntries,
  dirEntry,
  FileType,
  fileTypeOfMode,
  inodeItem,
  MODE_PERMISSION_MASK,
  modeOfFileType,
} from "../../ondisk/file-items.ts";
import { nameHash } from "../../ondisk/key-hashes.ts";
import { key, KeyType, ObjectId } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import { isAcceptable, plausibleGeneration } from "./evidence.ts";
import { guessType } from "./new-inodes.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const NAME_TYPES: readonly number[] = [
  KeyType.INODE_REF,
  KeyType.INODE_EXTREF,
  KeyType.DIR_ITEM,
  KeyType.DIR_INDEX,
];

/** Gives the records of names that it took out. */
export async function fixItemValues(subvolume: SubvolumeFix): Promise<Link[]> {
  const discredited = [];
  for (const item of await doubtfulItems(subvolume)) {
    const { objectid, type } = item;
    if (type === KeyType.EXTENT_DATA && isInodeId(objectid)) {
      subvolume.suspects.add(objectid);
      continue;
    }
    subvolume.tree.remove(item.key());
    if (NAME_TYPES.includes(type)) discredited.push(...linksIn(item));
    else if (type === KeyType.XATTR_ITEM && isInodeId(objectid)) fixXattrs(subvolume, item);
    else if (type === KeyType.INODE_ITEM && isInodeId(objectid)) fixInodeItem(subvolume, item);
    else dropItem(subvolume, item);
  }
  return discredited;
}

/** Whether a file can have this number, and a number can hold it exactly. */
export function isInodeId(id: number): boolean {
  return Number.isSafeInteger(id) && id > 0 && isOrdinaryObjectId(id);
}

async function doubtfulItems({
  tree,
  id,
  superblock,
  scope,
  leafOwners,
}: SubvolumeFix): Promise<ItemView[]> {
  const items = [];
  for (const cursor = tree.items(); cursor.next();) {
    const { item } = cursor;
    const isInDoubt = item.leaf instanceof CheckedBlock && item.leaf.problems.length > 0;
    const isRejected =
      isInDoubt && !isAcceptable({ key: item.key(), data: item.data() }, id, superblock);
    if (isRejected || isOutOfReach(item)) items.push(new ItemView().moveTo(item.leaf, item.slot));
    if (item.slot > 0) continue;
    leafOwners.add(item.leaf.owner);
    if (scope.task.due) await scope.task.pause();
  }
  return items;
}

/** No filesystem has counted to 2^53, so such an inode number or index is damage. */
function isOutOfReach({ objectid, type, offset }: ItemView): boolean {
  const countsUp = type === KeyType.DIR_INDEX || type === KeyType.INODE_REF;
  return !Number.isSafeInteger(objectid) || (countsUp && !Number.isSafeInteger(offset));
}

function fixInodeItem(subvolume: SubvolumeFix, item: ItemView): void {
  const inode = item.objectid;
  if (subvolume.inode(inode)) return dropItem(subvolume, item);
  const old = inodeItem.read(item.view, item.at);
  const transid = plausibleGeneration(old.transid, subvolume.superblock.fields.generation);
  const type = fileTypeOfMode(old.mode) || guessType(subvolume, inode);
  const allowed = INODE_FLAGS.known & ~BigInt(type === FileType.SYMLINK ? NOT_ON_SYMLINKS : 0);
  subvolume.tree.put(key(inode, KeyType.INODE_ITEM, 0), item.data());
  subvolume.update(inode, {
    transid,
    generation: plausibleGeneration(old.generation, subvolume.superblock.fields.generation),
    mode: modeOfFileType(type) | (old.mode & MODE_PERMISSION_MASK),
    flags: old.flags & allowed,
  });
  subvolume.fix("give an inode a possible generation, mode or flags", inode);
}

function fixXattrs(subvolume: SubvolumeFix, item: ItemView): void {
  const { view, objectid: inode } = item;
  for (let at = item.at; at < item.end; at = dirEntries.next(view, at)) {
    const name = nameWithHash(dirEntries.name(view, at), item.offset);
    const header = dirEntry.encode({
      transid: dirEntry.transid.read(view, at),
      type: FileType.XATTR,
    });
    const record = dirEntries.encode(header, name, dirEntries.data(view, at));
    const hashKey = key(inode, KeyType.XATTR_ITEM, nameHash(name));
    const others = subvolume.tree.editable(hashKey)?.data() ?? new Uint8Array();
    const mended: Item = { key: hashKey, data: Buffer.concat([others, record]) };
    if (isAcceptable(mended, subvolume.id, subvolume.superblock)) {
      subvolume.tree.put(mended.key, mended.data);
      subvolume.fix("set an extended attribute's name, hash or header right", inode);
    } else {
      subvolume.lose("an extended attribute whose name is damaged", inode);
    }
  }
}

/** The name with the one bit flipped that gives it this hash; failing that, the hash is wrong. */
function nameWithHash(found: Buffer, hash: number): Buffer {
  const name = Buffer.from(found);
  for (let bit = 0; bit < 8 * name.length && nameHash(name) !== hash; bit++) {
    name.set(found);
    name[bit >>> 3]! ^= 1 << (bit & 7);
  }
  return nameHash(name) === hash ? name : found;
}

function dropItem(subvolume: SubvolumeFix, item: ItemView): void {
  const text = `the item ${formatKey(item.key())}, which has no place in a subvolume`;
  const inode = isInodeId(item.objectid) ? item.objectid : ObjectId.FIRST_FREE;
  if (item.size > 0) subvolume.lose(text, inode);
  else subvolume.fix(`remove ${text}`, inode);
}
