/** The items that hold names. */
import { dirEntries, inodeExtref, inodeExtrefs, inodeRefs } from "../../ondisk/file-items.ts";
import { KeyType } from "../../ondisk/key.ts";
import type { NamedRecords } from "../../ondisk/named-records.ts";
import { rootRef, rootRefs } from "../../ondisk/root-items.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";

export const RECORDS: ReadonlyMap<number, NamedRecords> = new Map([
  [KeyType.INODE_REF, inodeRefs],
  [KeyType.INODE_EXTREF, inodeExtrefs],
  [KeyType.XATTR_ITEM, dirEntries],
  [KeyType.DIR_ITEM, dirEntries],
  [KeyType.DIR_INDEX, dirEntries],
  [KeyType.ROOT_REF, rootRefs],
  [KeyType.ROOT_BACKREF, rootRefs],
]);

/** The inode in which the record at `at` is a name. */
export function directoryOf({ view, type, objectid, offset }: ItemView, at: number): number {
  if (type === KeyType.INODE_REF) return offset;
  if (type === KeyType.INODE_EXTREF) return inodeExtref.parent.get(view, at);
  return RECORDS.get(type) === rootRefs ? rootRef.dirid.get(view, at) : objectid;
}
