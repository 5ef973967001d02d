/** Inodes, and the small items that hang on them. */
import {
  dirLogItem,
  FileType,
  fileTypeOfMode,
  InodeFlag,
  inodeItem,
  InodeReadOnlyFlag,
  MODE_PERMISSION_MASK,
  MODE_TYPE_MASK,
  verityDescriptor,
} from "../../ondisk/file-items.ts";
import { isSubvolumeId, ObjectId } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { SYNOLOGY } from "../vendor-marks.ts";
import { FlagSet } from "./flag-set.ts";
import { isOrdinaryObjectId, type ItemCheck } from "./item-check.ts";

export const INODE_FLAGS = new FlagSet(
  "inode flag",
  [...Object.values(InodeFlag), BigInt(InodeReadOnlyFlag.VERITY) << 32n],
  SYNOLOGY.inodeFlags,
);
/** chattr cannot reach a symlink, so nothing could ever clear these. */
export const NOT_ON_SYMLINKS = InodeFlag.IMMUTABLE | InodeFlag.APPEND;

export function checkInodeItem(item: ItemView, check: ItemCheck): void {
  const { view, at, objectid } = item;
  if (objectid === ObjectId.FREE_INO) check.report("inode-cache", undefined);
  else if (!isOrdinaryObjectId(objectid) && objectid !== ObjectId.ROOT_TREE_DIR) {
    check.wrongObjectid("an inode number");
  }
  check.offsetIs(0);
  check.notInFuture("the generation", inodeItem.generation);
  check.notInFuture("the transid", inodeItem.transid);
  check.knownFlags("item-flags", inodeItem.flags, INODE_FLAGS);

  const mode = inodeItem.mode.get(view, at);
  const type = fileTypeOfMode(mode);
  if (type === FileType.UNKNOWN) {
    check.report("inode-mode", { found: mode, expected: "one of the seven file types" });
  } else if (mode > (MODE_TYPE_MASK | MODE_PERMISSION_MASK)) {
    const expected = mode & (MODE_TYPE_MASK | MODE_PERMISSION_MASK);
    check.report("inode-mode", { found: mode, expected });
  }
  if (type === FileType.DIR && inodeItem.nlink.get(view, at) > 1) {
    check.wrong("directory-nlink", "the link count", inodeItem.nlink.get(view, at), 1);
  }
  if (type === FileType.SYMLINK && inodeItem.flags.low(view, at) & NOT_ON_SYMLINKS) {
    const expected = inodeItem.flags.read(view, at) & ~BigInt(NOT_ON_SYMLINKS);
    check.wrongField("symlink-flags", "the inode flag field", inodeItem.flags, expected);
  }
}

/** An inode's items open with its INODE_ITEM. A log may hold some without it. */
export function checkFollowsInode(item: ItemView, check: ItemCheck): void {
  const previous = check.previousObjectid;
  if (previous === item.objectid || previous === undefined) return;
  if (isSubvolumeId(item.leaf.owner)) check.wrongObjectid(previous, "item-without-inode");
}

/** The item at offset 0 gives the descriptor's size; the descriptor itself follows from 1 on. */
export function checkVerityDescriptor(item: ItemView, check: ItemCheck): void {
  checkVerityItem(item, check);
  if (item.offset === 0 && item.size !== verityDescriptor.byteLength) {
    check.wrong("item-value", "the item's size", item.size, verityDescriptor.byteLength);
  }
}

export function checkVerityItem(item: ItemView, check: ItemCheck): void {
  if (!isOrdinaryObjectId(item.objectid)) check.wrongObjectid("an inode number", "item-value");
}

export function checkOrphan(_item: ItemView, check: ItemCheck): void {
  check.objectidIs(ObjectId.ORPHAN, "item-value");
}

/** A logged range of a directory runs from the key's offset to the item's end, both included. */
export function checkDirLog(item: ItemView, check: ItemCheck): void {
  if (dirLogItem.end.get(item.view, item.at) >= item.offset) return;
  check.wrongField(
    "item-value",
    "the range's end",
    dirLogItem.end,
    `at least ${item.key().offset}`,
  );
}
