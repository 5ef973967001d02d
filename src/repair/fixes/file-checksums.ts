/** A file has checksums for all of its data, or by its flags for none. So do files that share data. */
import { IntervalSet } from "../../base/interval-set.ts";
import type { ExtentOwner } from "../../files/extent-owners.ts";
import { isWritten, neededLength, neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { InodeFlag, inodeItem } from "../../ondisk/file-items.ts";
import { key, KeyType } from "../../ondisk/key.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";
import { cutChecksums } from "../data/checksum-edits.ts";
import { addChecksums } from "../data/new-checksums.ts";
import type { Scope } from "./scope.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const NODATASUM = BigInt(InodeFlag.NODATASUM);

export async function fixFileChecksums(scope: Scope): Promise<void> {
  const { plan, coverage, task } = scope;
  const files = [...scope.subvolumes].flatMap((subvolume) =>
    Array.from(subvolume.checksumFaults, (inode) => ({
      subvolume,
      inode,
      data: writtenData(subvolume, inode),
    })),
  );
  const lacking = new IntervalSet(files.flatMap(({ data }) => [...data.minus(coverage.summed)]));
  const owners: ExtentOwner[] = [];
  await scope.findOwners(lacking, "needed", (owner) => owners.push(owner));
  const exempt = new IntervalSet(
    owners
      .filter(({ subvolume, inode }) => hasNoChecksums(plan.tree(subvolume), inode))
      .map(({ start, end }) => [start, end]),
  );

  const wanted = new IntervalSet();
  for (const { subvolume, inode, data } of files) {
    if (hasNoChecksums(subvolume.tree, inode) || data.minus(exempt).total < data.total) {
      for (const [start, end] of data) cutChecksums(plan, start, end);
      subvolume.update(inode, { flags: subvolume.inode(inode)!.flags | NODATASUM });
      subvolume.fix(
        "let a file do without checksums, as its flags or those of its copies say",
        inode,
      );
    } else {
      for (const [start, end] of data.minus(coverage.summed)) wanted.add(start, end);
      subvolume.lose(
        "proof of content: missing checksums are computed from the data as it now is",
        inode,
      );
    }
  }
  await addChecksums(plan, wanted, task);
}

function hasNoChecksums(tree: EditedTree, inode: number): boolean {
  const item = tree.editable(key(inode, KeyType.INODE_ITEM, 0));
  return item !== undefined && (inodeItem.flags.read(item.view, item.at) & NODATASUM) !== 0n;
}

function writtenData(subvolume: SubvolumeFix, inode: number): IntervalSet {
  const written = subvolume
    .extentsOf(inode)
    .filter((each) => pointsAtDisk(each) && isWritten(each));
  return new IntervalSet(
    written.map((each) => [neededStart(each), neededStart(each) + neededLength(each)]),
  );
}
