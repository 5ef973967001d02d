/**
 * The items of a subvolume that the tree-checker objects to. Those with one right form get it here.
 * Inodes and file extents wait for their own fix, and names are taken out, to be weighed against each other.
 */
import { viewOf } from "../../base/bytes.ts";
import { isOrdinaryObjectId } from "../../checker/rules/item-check.ts";
import { SYNOLOGY } from "../../checker/vendor-marks.ts";
import { isAcceptable } from "../../files/values/possible-values.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { pointsAtDisk } from "../../ondisk/file-extents.ts";
import { dirEntries, dirEntry, fileExtent, FileType } from "../../ondisk/file-items.ts";
import { nameHash } from "../../ondisk/key-hashes.ts";
import { key, KeyType, ObjectId } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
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
  for (const item of await rejectedItems(subvolume)) {
    const { objectid, type } = item;
    const isFileItem =
      type === KeyType.EXTENT_DATA || (type === KeyType.INODE_ITEM && item.offset === 0);
    if (hasVendorMark(item)) clearVendorMark(subvolume, item);
    if (isFileItem && isInodeId(objectid)) continue;
    subvolume.tree.remove(item.key());
    if (NAME_TYPES.includes(type)) discredited.push(...linksIn(item));
    else if (type === KeyType.XATTR_ITEM && isInodeId(objectid)) fixXattrs(subvolume, item);
    else if (type === KeyType.INODE_ITEM && isInodeId(objectid)) rekeyInodeItem(subvolume, item);
    else dropItem(subvolume, item);
  }
  return discredited;
}

/** Whether a file can have this number, and a number can hold it exactly. */
export function isInodeId(id: number): boolean {
  return Number.isSafeInteger(id) && id > 0 && isOrdinaryObjectId(id);
}

/** On the way, it notes the inodes that a reader would find damaged. */
async function rejectedItems(subvolume: SubvolumeFix): Promise<ItemView[]> {
  const { tree, id, superblock, scope, suspects } = subvolume;
  const { evidence } = scope;
  const register = evidence.register();
  const met = new Map<string, number>();
  const items = [];
  const cursor = tree.items();
  while (cursor.next()) {
    const { item } = cursor;
    const isInDoubt = item.leaf instanceof CheckedBlock && item.leaf.problems.length > 0;
    const isRejected =
      isInDoubt && !isAcceptable({ key: item.key(), data: item.data() }, id, superblock);
    if (isRejected || isOutOfReach(item) || (isInDoubt && hasVendorMark(item))) {
      items.push(new ItemView().moveTo(item.leaf, item.slot));
    }
    if (item.type === KeyType.INODE_ITEM) met.clear();
    const objection = pointsAtDisk(item) && register?.objectionTo(item, met);
    const isDisowned = objection === "disowned" && !cursor.doubt;
    if (objection === "crowded") {
      subvolume.lose(
        "certainty of content: more extents point at the same data than were counted",
        item.objectid,
      );
    }
    if (isRejected || isDisowned || evidence.isStandIn(cursor)) suspects.add(item.objectid);
    if (item.slot === 0 && scope.task.due) await scope.task.pause();
  }
  subvolume.mayLackInodes = evidence.mayLackItems(cursor);
  return items;
}

/** No filesystem has counted to 2^53, so such an inode number or index is damage. */
function isOutOfReach({ objectid, type, offset }: ItemView): boolean {
  const countsUp = type === KeyType.DIR_INDEX || type === KeyType.INODE_REF;
  return !Number.isSafeInteger(objectid) || (countsUp && !Number.isSafeInteger(offset));
}

function hasVendorMark({ type, view, at }: ItemView): boolean {
  return (
    type === KeyType.EXTENT_DATA && fileExtent.otherEncoding.get(view, at) === SYNOLOGY.deduplicated
  );
}

/** On a vendor's filesystem there is no repair, so this one is a flipped bit. */
function clearVendorMark(subvolume: SubvolumeFix, item: ItemView): void {
  const data = new Uint8Array(item.data());
  fileExtent.otherEncoding.write(viewOf(data), 0, 0);
  subvolume.tree.put(item.key(), data);
  subvolume.fix("clear a stray mark on an extent", item.objectid);
}

function rekeyInodeItem(subvolume: SubvolumeFix, item: ItemView): void {
  const inode = item.objectid;
  if (subvolume.inode(inode)) return dropItem(subvolume, item);
  subvolume.tree.put(key(inode, KeyType.INODE_ITEM, 0), item.data());
  subvolume.fix("give an inode item its key", inode);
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
