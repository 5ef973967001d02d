/** An inode's counts, type and place follow from the items around it, once names and extents are right. */
import { bytesOf } from "../../base/byte-string.ts";
import { roundUp } from "../../base/numbers.ts";
import type { Problem, ProblemId } from "../../checker/catalogue.ts";
import { strayName } from "../../files/namespace.ts";
import { coverageOf, FileExtent } from "../../files/values/file-extent.ts";
import { surveyNames } from "../../fsck/inodes/name-disputes.ts";
import { inodeProblemsOf } from "../../fsck/inodes/reachability.ts";
import { FileType, inodeRef, inodeRefs } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId } from "../../ondisk/key.ts";
import type { Link } from "../../ondisk/links.ts";
import { adopt, remakeInode } from "./new-inodes.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";
import { inlineTarget } from "./symlinks.ts";

/** One fix can bring the next to light, as when an inode is remade and then found nameless. */
const MOST_ROUNDS = 8;

type InodeFix<Id extends ProblemId> = (
  subvolume: SubvolumeFix,
  inode: number,
  facts: Problem<Id>["facts"],
) => void;

const FIXES: { readonly [Id in ProblemId]?: InodeFix<Id> } = {
  "inode-missing": fixMissingItem,
  "subvolume-top": fixRootDirectory,
  "inode-nameless": fixNameless,
  "orphan-missing": fixNameless,
  "directory-hard-link": fixHardLinkedDirectory,
  "directory-loop": fixLoop,
  "inode-mode-items": fixTypeByItems,
  "symlink-not-inline": fixSymlink,
  "inode-hole-missing": fixHoles,
  "inode-nbytes": (subvolume, inode, { expected }) => {
    subvolume.update(inode, { nbytes: Number(expected) });
    subvolume.fix("set a file's byte count to that of its extents", inode);
  },
  "inode-nlink": (subvolume, inode, { expected }) => {
    subvolume.update(inode, { nlink: Number(expected) });
    subvolume.fix("set a link count to the number of names", inode);
  },
  "directory-size": (subvolume, inode, { expected }) => {
    subvolume.update(inode, { size: Number(expected) });
    subvolume.fix("set a directory's size to that of its entries", inode);
  },
};

const CHECKSUM_FAULTS: readonly ProblemId[] = [
  "checksum-missing",
  "checksum-unwanted",
  "compressed-without-checksum",
];

/** Asks the check's own rules what is wrong, until they are content. */
export async function fixInodes(subvolume: SubvolumeFix): Promise<void> {
  const { tree, context, scope } = subvolume;
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const { summary } = await surveyNames(tree, context, scope.task);
    const changed = new Set<number>();
    for (const { id, facts, place } of inodeProblemsOf(tree, summary)) {
      const inode = place.inode!;
      if (CHECKSUM_FAULTS.includes(id)) subvolume.checksumFaults.add(inode);
      // An inode's other problems were found before this change, and may be gone with it.
      if (!FIXES[id] || changed.has(inode)) continue;
      FIXES[id](subvolume, inode, facts as never);
      changed.add(inode);
    }
    if (changed.size === 0) return;
  }
}

function fixMissingItem(subvolume: SubvolumeFix, inode: number): void {
  const isNamed = subvolume.namesOf(inode).length > 0;
  const holdsAnything = subvolume.has(inode, KeyType.DIR_ITEM, KeyType.EXTENT_DATA);
  if (isNamed || holdsAnything || inode === ObjectId.FIRST_FREE) {
    return remakeInode(subvolume, inode);
  }
  removeItems(subvolume, inode);
  subvolume.lose("extended attributes that belong to no file", inode);
}

function fixRootDirectory(subvolume: SubvolumeFix, inode: number): void {
  for (const link of subvolume.namesOf(inode)) subvolume.names.remove(link);
  const parentRef = inodeRefs.encode(inodeRef.encode({ index: 0 }), Buffer.from(".."));
  subvolume.tree.put(key(inode, KeyType.INODE_REF, inode), parentRef);
  subvolume.setType(inode, FileType.DIR);
  subvolume.fix("make the top of a subvolume a directory that is its own parent", inode);
}

function fixNameless(subvolume: SubvolumeFix, inode: number): void {
  if (subvolume.isOrphan(inode)) {
    subvolume.update(inode, { nlink: 0 });
    return subvolume.fix("set the link count of a deleted file to zero", inode);
  }
  adopt(subvolume, inode, KeyType.INODE_ITEM, bytesOf(strayName(inode, false)));
  subvolume.update(inode, { nlink: 1 });
  subvolume.fix("give a file without a name one in lost+found", inode);
}

/** The name stays under which readers enter it. If that leaves a loop, the next round breaks it. */
function fixHardLinkedDirectory(subvolume: SubvolumeFix, inode: number): void {
  const isHome = (link: Link): number => Number(subvolume.isHome(link));
  const names = subvolume
    .namesOf(inode)
    .sort((a, b) => isHome(b) - isHome(a) || a.directory - b.directory || a.index! - b.index!);
  for (const link of names.slice(1)) subvolume.names.remove(link);
  subvolume.fix("remove the second name of a directory", inode);
}

function fixLoop(subvolume: SubvolumeFix, inode: number): void {
  const names = subvolume.namesOf(inode);
  for (const link of names) subvolume.names.remove(link);
  adopt(subvolume, inode, KeyType.INODE_ITEM, names[0]!.name);
  subvolume.fix("move a directory that lies inside itself to lost+found", inode);
}

/** Entries make a directory, and extents a file. Only an inode that has both loses anything. */
function fixTypeByItems(subvolume: SubvolumeFix, inode: number): void {
  const hasEntries = subvolume.has(inode, KeyType.DIR_ITEM, KeyType.DIR_INDEX);
  if (hasEntries && subvolume.has(inode, KeyType.EXTENT_DATA)) {
    const isDirectory = subvolume.typeOf(inode) === FileType.DIR;
    if (isDirectory) removeItems(subvolume, inode, KeyType.EXTENT_DATA);
    else for (const link of subvolume.entriesOf(inode)) subvolume.names.remove(link);
    return subvolume.fix("remove the items that an inode of its type cannot have", inode);
  }
  giveType(subvolume, inode, hasEntries ? FileType.DIR : FileType.FILE);
}

function fixSymlink(subvolume: SubvolumeFix, inode: number): void {
  if (!inlineTarget(subvolume, inode)) giveType(subvolume, inode, FileType.FILE);
}

function giveType(subvolume: SubvolumeFix, inode: number, type: number): void {
  subvolume.setType(inode, type);
  for (const link of subvolume.namesOf(inode)) retype(subvolume, link, type);
  subvolume.fix("give an inode the type that its content shows", inode);
}

function retype(subvolume: SubvolumeFix, link: Link, type: number): void {
  subvolume.names.remove(link);
  subvolume.putName(link, type);
}

function fixHoles(subvolume: SubvolumeFix, inode: number): void {
  const { generation, sectorSize } = subvolume.superblock;
  const size = roundUp(Number(subvolume.inode(inode)!.size), sectorSize);
  for (const [start, end] of coverageOf(subvolume.extentsOf(inode), sectorSize).gapsWithin(
    0,
    size,
  )) {
    const lengths = { ramBytes: end - start, numBytes: end - start };
    const { key, data } = FileExtent.create(inode, { generation, start, ...lengths });
    subvolume.tree.put(key, data);
  }
  subvolume.fix("record the holes of a file", inode);
}

function removeItems({ tree }: SubvolumeFix, inode: number, type?: number): void {
  for (const item of tree.editableIn(keysOf(inode, type))) tree.remove(item.key());
}
