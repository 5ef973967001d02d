/** The rules that an inode's own items must keep among themselves. */
import type { Report } from "../../checker/catalogue.ts";
import { FileType, fileTypeOfMode, InodeFlag } from "../../ondisk/file-items.ts";
import { ObjectId } from "../../ondisk/key.ts";
import { NOWHERE, type InodeTally } from "./inode-tally.ts";

export function checkInode(tally: InodeTally, hasExplicitHoles: boolean, report: Report): void {
  if (!tally.hasItem) return report("inode-missing", undefined);
  const type = fileTypeOfMode(tally.mode);
  checkLinks(tally, type, report);
  // The kernel is free to leave an inode without links half truncated.
  if (tally.nlink === 0 && tally.names === 0) return;
  checkKindOfItems(tally, type, report);
  if (type === FileType.DIR && tally.size !== tally.entryBytes) {
    report("directory-size", { found: tally.size, expected: tally.entryBytes });
  }
  if (type !== FileType.FILE && type !== FileType.SYMLINK) return;
  checkExtents(tally, hasExplicitHoles, report);
  checkChecksums(tally, report);
}

/** An inode has one link for each name. A directory has one name; a subvolume's root directory has "..". */
function checkLinks(tally: InodeTally, type: number, report: Report): void {
  const { inode, names, nlink, hasRootDirRef } = tally;
  if (inode === ObjectId.FIRST_FREE) {
    if (type !== FileType.DIR) report("subvolume-top", { fault: "is not a directory" });
    else if (!hasRootDirRef) report("subvolume-top", { fault: 'lacks its ".." reference' });
    else if (names > 0) report("subvolume-top", { fault: "has a name inside its own subvolume" });
    if (nlink !== 1) report("inode-nlink", { found: nlink, expected: 1 });
  } else if (type === FileType.DIR && names > 1) {
    report("directory-hard-link", { names });
  } else if (names === 0 && nlink > 0) {
    report("inode-nameless", { nlink });
  } else if (nlink !== names) {
    report("inode-nlink", { found: nlink, expected: names });
  }
}

/** Only a directory has entries, and only a file or a symlink has content. */
function checkKindOfItems(tally: InodeTally, type: number, report: Report): void {
  if (tally.entryBytes > 0 && type !== FileType.DIR) {
    report("inode-mode-items", { mode: tally.mode, items: "directory entries" });
  }
  if (tally.start !== NOWHERE && type !== FileType.FILE && type !== FileType.SYMLINK) {
    report("inode-mode-items", { mode: tally.mode, items: "file extents" });
  }
  if (type === FileType.SYMLINK && !tally.isAllInline) report("symlink-not-inline", undefined);
}

/** Extents do not overlap, sum up to nbytes, and without NO_HOLES leave no gap below the size. */
function checkExtents(tally: InodeTally, hasExplicitHoles: boolean, report: Report): void {
  if (tally.firstOverlap !== NOWHERE) {
    report("inode-extent-overlap", { offset: tally.firstOverlap });
  }
  const hole = tally.start > 0 ? 0 : Math.min(tally.firstHole, tally.end);
  if (hasExplicitHoles && hole < tally.size) report("inode-hole-missing", { offset: hole });
  if (tally.nbytes !== tally.extentBytes) {
    report("inode-nbytes", { found: tally.nbytes, expected: tally.extentBytes });
  }
}

/** All of a file's data has checksums, or with NODATASUM none of it, and none is compressed. */
function checkChecksums(tally: InodeTally, report: Report): void {
  if ((tally.flags & InodeFlag.NODATASUM) === 0) {
    if (tally.firstUnsummed !== NOWHERE) {
      report("checksum-missing", { offset: tally.firstUnsummed });
    }
  } else if (tally.firstSummed !== NOWHERE) {
    report("checksum-unwanted", { offset: tally.firstSummed });
  } else if (tally.firstCompressed !== NOWHERE) {
    report("compressed-without-checksum", { offset: tally.firstCompressed });
  }
}
