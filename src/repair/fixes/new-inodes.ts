/** Makes inode items: for inodes that have lost theirs, and for lost+found. */
import { bytesOf } from "../../base/byte-string.ts";
import { entryIn } from "../../files/log/name-edits.ts";
import { LOST_AND_FOUND } from "../../files/namespace.ts";
import { sizeByData } from "../../files/values/file-size.ts";
import { likelyFileType } from "../../files/values/file-type.ts";
import { countedBytes } from "../../ondisk/file-extents.ts";
import { FileType, inodeItem, modeOfFileType } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId } from "../../ondisk/key.ts";
import type { Link } from "../../ondisk/links.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const ROOT_DIR = ObjectId.FIRST_FREE;
/** Nobody knows who was allowed to read it, so only its owner may. */
const PRIVATE_FILE = 0o600;
const PRIVATE_DIRECTORY = 0o700;
const ROOT_DIR_PERMISSIONS = 0o755;

/** The type of an inode whose mode is lost, by its entries or else by its items. */
export function guessType(subvolume: SubvolumeFix, inode: number): number {
  const stated = subvolume.statedTypes.get(inode) ?? FileType.UNKNOWN;
  const likely = likelyFileType(subvolume.tree, inode, undefined, stated);
  if (likely !== FileType.UNKNOWN) return likely;
  // A symlink without a target would give an error at every look.
  return stated !== FileType.SYMLINK && modeOfFileType(stated) ? stated : FileType.FILE;
}

/** The counts are left for the inode rules to set. The owner is that of its directory. */
export function remakeInode(subvolume: SubvolumeFix, inode: number): void {
  const type = guessType(subvolume, inode);
  const names = subvolume.namesOf(inode);
  const { uid, gid } = (names[0] && subvolume.inode(names[0].directory)) ?? {};
  const extents = subvolume.extentsOf(inode);
  const size = sizeByData(subvolume.scope.evidence, extents);
  create(subvolume, inode, type);
  subvolume.update(inode, {
    uid,
    gid,
    nlink: Math.max(names.length, 1),
    size,
    nbytes: extents.reduce((sum, each) => sum + countedBytes(each), 0),
  });
  subvolume.fix("make a lost inode item anew, for its directory's owner alone", inode);
}

/** Gives a file or a subvolume a name in the lost+found of this subvolume. */
export function adopt(
  subvolume: SubvolumeFix,
  target: number,
  locationType: number,
  name: Buffer,
): Link {
  const type = locationType === KeyType.ROOT_ITEM ? FileType.DIR : subvolume.typeOf(target)!;
  return subvolume.addName(
    { directory: lostAndFound(subvolume), name, target, locationType },
    type,
  );
}

function lostAndFound(subvolume: SubvolumeFix): number {
  if (subvolume.lostAndFound !== undefined) return subvolume.lostAndFound;
  const known = entryIn(subvolume.tree, ROOT_DIR, bytesOf(LOST_AND_FOUND));
  if (
    known?.locationType === KeyType.INODE_ITEM &&
    subvolume.typeOf(known.target) === FileType.DIR
  ) {
    return (subvolume.lostAndFound = known.target);
  }
  const target = highestInode(subvolume) + 1;
  create(subvolume, target, FileType.DIR);
  const naming = {
    directory: ROOT_DIR,
    name: bytesOf(LOST_AND_FOUND),
    target,
    locationType: KeyType.INODE_ITEM,
  };
  subvolume.addName(naming, FileType.DIR);
  return (subvolume.lostAndFound = target);
}

function highestInode({ tree }: SubvolumeFix): number {
  const last = keysOf(Number.MAX_SAFE_INTEGER - 1).last;
  const anyFrom = (inode: number): boolean => tree.items({ first: key(inode, 0, 0), last }).next();
  let highest: number = ROOT_DIR;
  for (let step = 2 ** 52; step >= 1; step /= 2) if (anyFrom(highest + step)) highest += step;
  return highest;
}

function create({ tree, superblock }: SubvolumeFix, inode: number, type: number): void {
  const directory = inode === ROOT_DIR ? ROOT_DIR_PERMISSIONS : PRIVATE_DIRECTORY;
  const mode = modeOfFileType(type) | (type === FileType.DIR ? directory : PRIVATE_FILE);
  const { generation } = superblock;
  tree.put(
    key(inode, KeyType.INODE_ITEM, 0),
    inodeItem.encode({ generation, transid: generation, mode, nlink: 1 }),
  );
}
