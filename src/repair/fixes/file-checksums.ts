/** A file has checksums for all of its data, or by its flags for none. */
import { IntervalSet } from "../../base/interval-set.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import { ExtentType, InodeFlag } from "../../ondisk/file-items.ts";
import { cutChecksums } from "../data/checksum-edits.ts";
import { addChecksums } from "../data/new-checksums.ts";
import { isStored, neededRange, readExtents } from "./extent-list.ts";
import type { Scope } from "./scope.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const NODATASUM = BigInt(InodeFlag.NODATASUM);
const NODATACOW = BigInt(InodeFlag.NODATACOW);

export async function fixFileChecksums(scope: Scope): Promise<void> {
  const wanted = new IntervalSet();
  for (const subvolume of scope.subvolumes) {
    for (const inode of subvolume.checksumFaults) {
      for (const [start, end] of settleFlags(subvolume, inode)) wanted.add(start, end);
    }
  }
  await addChecksums(scope.plan, wanted, scope.task);
}

/** Gives the data whose checksums have to be computed. */
function settleFlags(subvolume: SubvolumeFix, inode: number): IntervalSet {
  const { plan, coverage } = subvolume.scope;
  const { flags } = subvolume.inode(inode)!;
  const written = readExtents(subvolume, inode).filter(
    (each) => isStored(each) && each.type === ExtentType.REGULAR,
  );
  const data = new IntervalSet(written.map(neededRange));
  const missing = data.minus(coverage.summed);
  const isCompressed = written.some(({ compression }) => compression !== Compression.NONE);

  // Data that is overwritten in place would soon fail any checksum.
  if (flags & NODATACOW && !isCompressed && (flags & NODATASUM || missing.total === data.total)) {
    for (const [start, end] of data) cutChecksums(plan, start, end);
    subvolume.update(inode, { flags: flags | NODATASUM });
    subvolume.fix("let a NODATACOW file do without checksums", inode);
    return new IntervalSet();
  }
  if (flags & NODATASUM) {
    subvolume.update(inode, { flags: flags & ~(NODATASUM | NODATACOW) });
    subvolume.fix("clear NODATASUM on a file that has checksums or is compressed", inode);
  }
  if (!missing.isEmpty) {
    subvolume.lose(
      "proof of content: missing checksums are computed from the data as it now is",
      inode,
    );
  }
  return missing;
}
