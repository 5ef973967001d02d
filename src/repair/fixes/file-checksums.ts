/** A file has checksums for all of its data, or by its flags for none. */
import { IntervalSet } from "../../base/interval-set.ts";
import { isWritten, neededLength, neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { InodeFlag } from "../../ondisk/file-items.ts";
import { keysOf, KeyType } from "../../ondisk/key.ts";
import type { TreeItem } from "../../volume/tree.ts";
import { cutChecksums } from "../data/checksum-edits.ts";
import { addChecksums } from "../data/new-checksums.ts";
import type { Scope } from "./scope.ts";

export async function fixFileChecksums(scope: Scope): Promise<void> {
  const wanted = new IntervalSet();
  for (const subvolume of scope.subvolumes) {
    for (const inode of subvolume.checksumFaults) {
      const data = writtenData(subvolume.tree.editableIn(keysOf(inode, KeyType.EXTENT_DATA)));
      if (subvolume.inode(inode)!.flags & BigInt(InodeFlag.NODATASUM)) {
        for (const [start, end] of data) cutChecksums(scope.plan, start, end);
        subvolume.fix("remove the checksums of a file that does without them", inode);
        continue;
      }
      for (const [start, end] of data.minus(scope.coverage.summed)) wanted.add(start, end);
      subvolume.lose(
        "proof of content: missing checksums are computed from the data as it now is",
        inode,
      );
    }
  }
  await addChecksums(scope.plan, wanted, scope.task);
}

/** The bytes on disk that hold a file's content. */
export function writtenData(extents: readonly TreeItem[]): IntervalSet {
  const written = extents.filter((each) => pointsAtDisk(each) && isWritten(each));
  return new IntervalSet(
    written.map((each) => [neededStart(each), neededStart(each) + neededLength(each)]),
  );
}
