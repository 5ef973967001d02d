import { isSubvolumeId, ObjectId, TreeId, unsigned } from "../ondisk/key.ts";
import { OBJECT_NAMES } from "./key-text.ts";

const TITLES: ReadonlyMap<number, string> = new Map([
  [TreeId.ROOT, "root"],
  [TreeId.EXTENT, "extent"],
  [TreeId.CHUNK, "chunk"],
  [TreeId.DEV, "device"],
  [TreeId.FS, "fs"],
  [ObjectId.ROOT_TREE_DIR, "directory"],
  [TreeId.CSUM, "checksum"],
  [TreeId.QUOTA, "quota"],
  [TreeId.UUID, "uuid"],
  [TreeId.FREE_SPACE, "free space"],
  [TreeId.BLOCK_GROUP, "block group"],
  [TreeId.RAID_STRIPE, "raid stripe"],
  [TreeId.REMAP, "remap"],
  [ObjectId.ORPHAN, "orphan"],
  [TreeId.LOG, "log"],
  [TreeId.LOG_FIXUP, "log fixup"],
  [TreeId.RELOC, "reloc"],
  [TreeId.DATA_RELOC, "data reloc"],
  [ObjectId.EXTENT_CSUM, "extent checksum"],
  [ObjectId.MULTIPLE, "multiple"],
]);

/** "checksum tree", as a dump heads it. */
export function treeTitle(id: number): string {
  return `${TITLES.get(id) ?? "file"} tree`;
}

/** As a message names it: "subvolume 5", "the checksum tree", or "tree 77" if it has no name. */
export function describeTree(id: number): string {
  if (isSubvolumeId(id)) return `subvolume ${id}`;
  return TITLES.has(id) ? `the ${treeTitle(id)}` : `tree ${unsigned(id)}`;
}

/** Takes "csum", "CSUM_TREE", "BTRFS_CSUM_TREE_OBJECTID" or "checksum", in any case. */
export function treeIdOf(name: string): number | undefined {
  const wanted = stemOf(name);
  return Object.values(TreeId).find((id) =>
    [OBJECT_NAMES.get(id)!, TITLES.get(id)!].map(stemOf).includes(wanted),
  );
}

/** As `treeIdOf`, and also "EXTENT_CSUM", "orphan" and the other ids that keys hold by name. */
export function objectIdOf(name: string): number | undefined {
  const constant = name.toUpperCase();
  if (Object.hasOwn(ObjectId, constant)) return ObjectId[constant as keyof typeof ObjectId];
  return treeIdOf(name);
}

function stemOf(name: string): string {
  const words = name.toLowerCase().split(/[-_ ]/);
  return words.filter((word) => !["btrfs", "tree", "objectid"].includes(word)).join(" ");
}
