/** What kind of file an inode is, where its mode is lost or other records contradict it. */
import { FileType, modeOfFileType } from "../../ondisk/file-items.ts";
import { nameHash } from "../../ondisk/key-hashes.ts";
import { key, keysOf, KeyType, ObjectId, onlyKey } from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import { isProven, lookUp, readRange, type Tree } from "../../volume/tree.ts";

/**
 * Its items decide first, then two entries that agree, then its mode, then one entry. `own` is the
 * mode's FileType, if the inode item is there. UNKNOWN means that nothing of the file is left.
 */
export function likelyFileType(
  tree: Tree,
  inode: number,
  own: number | undefined,
  stated: number,
): number {
  const [first = stated, second] = typesInEntries(tree, inode);
  const claims = [first === second ? first : undefined, own, first].filter(
    (type) => type !== undefined && modeOfFileType(type) !== 0,
  );
  const entries = lookUp(tree, keysOf(inode, KeyType.DIR_ITEM, KeyType.DIR_INDEX));
  const extents = lookUp(tree, keysOf(inode, KeyType.EXTENT_DATA));
  if (extents.state === "found") {
    const claim = claims.find((type) => type === FileType.FILE || type === FileType.SYMLINK);
    if (claim !== undefined || entries.state !== "found") return claim ?? FileType.FILE;
  }
  if (entries.state === "found" || inode === ObjectId.FIRST_FREE) return FileType.DIR;
  const [type = FileType.FILE] = claims;
  if (own !== undefined || type === FileType.DIR) return type;
  const isEmpty =
    extents.state === "absent" && !extents.doubt && lookUp(tree, keysOf(inode)).state === "found";
  return isEmpty && type === FileType.FILE ? type : FileType.UNKNOWN;
}

/** What the DIR_ITEM and the DIR_INDEX of its first name say, as far as they are proven. */
function typesInEntries(tree: Tree, inode: number): number[] {
  const reference = lookUp(tree, keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF));
  if (reference.state !== "found") return [];
  const { directory, name, index } = linksIn(reference.value)[0]!;
  return [
    key(directory, KeyType.DIR_ITEM, nameHash(name)),
    key(directory, KeyType.DIR_INDEX, index!),
  ]
    .flatMap((entry) => readRange(tree, onlyKey(entry)).readable.filter(isProven).flatMap(linksIn))
    .filter((link) => link.target === inode && link.name.equals(name))
    .map(({ fileType }) => fileType!);
}
