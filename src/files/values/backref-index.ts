/** The extent tree the other way round: which data extents name an inode, or a leaf. It takes a pass. */
import { bisect } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { ExtentTree } from "../../volume/extent-tree.ts";

export class BackrefIndex {
  /** For each back reference, its inode, or the negated address of its leaf. */
  private readonly holders: number[] = [];
  private readonly addresses: Logical[] = [];
  /** Rows by holder. */
  private readonly order: Uint32Array;
  /** Whether no part of the extent tree is lost or in doubt. */
  readonly isComplete: boolean;

  constructor(extents: ExtentTree, task: Task) {
    const { holders, addresses } = this;
    const scan = extents.between();
    for (const { address, references } of scan) {
      for (const { isData, isByAddress, holder, inode } of references) {
        if (!isData || (isByAddress ? holder : inode) <= 0) continue;
        holders.push(isByAddress ? -holder : inode);
        addresses.push(address);
      }
      if (task.due) task.report();
    }
    this.isComplete = scan.gaps.length === 0 && !scan.rangeDoubt;
    this.order = Uint32Array.from(holders.keys()).sort((a, b) => holders[a]! - holders[b]!);
  }

  /** The inode numbers that are named, in whichever subvolume. */
  *inodes(): Generator<number> {
    let last = 0;
    for (const row of this.order) if (this.holders[row]! > last) yield (last = this.holders[row]!);
  }

  /** The extents that name this inode number, or one of these leaves. */
  extentsOf(inode: number, leaves: Iterable<Logical>): Set<Logical> {
    const { holders, addresses, order } = this;
    const found = new Set<Logical>();
    for (const holder of [inode, ...Array.from(leaves, (leaf) => -leaf)]) {
      let at = bisect(order.length, (each) => holders[order[each]!]! >= holder);
      for (; holders[order[at]!] === holder; at++) found.add(addresses[order[at]!]!);
    }
    return found;
  }
}
