/** Changes the extents of one file in memory, and writes back what differs. */
import { bisect, roundUp } from "../../base/numbers.ts";
import { countedBytes, isHole, isInline, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { keysOf, KeyType } from "../../ondisk/key.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";
import { isProven, PROVEN, readRange, type TreeItem } from "../../volume/tree.ts";
import { FileExtent } from "../values/file-extent.ts";

export class ExtentEdits {
  /** Whether part of a suspect or doubtful extent was kept, or inline data was cut. */
  splitsUnsound = false;
  /** Whether some of the file's extents may be lost. */
  readonly hasGaps: boolean;
  /** Set if they come from a stand-in, which may lack some without a gap. */
  readonly doubt: Doubt | undefined;
  private readonly extents: FileExtent[];
  /** Those that the tree has just so. */
  private readonly stored: ReadonlySet<FileExtent>;
  private readonly wantsHoles: boolean;

  constructor(
    private readonly tree: EditedTree,
    private readonly inode: number,
    private readonly superblock: Superblock,
  ) {
    const { readable, gaps, rangeDoubt } = readRange(tree, keysOf(inode, KeyType.EXTENT_DATA));
    this.extents = readable.map(FileExtent.of);
    this.stored = new Set(this.extents);
    this.hasGaps = gaps.length > 0;
    this.doubt = rangeDoubt;
    this.wantsHoles = !superblock.hasIncompat(Incompat.NO_HOLES);
  }

  cutAt(size: number): void {
    this.replace(roundUp(size, this.superblock.sectorSize), Infinity, []);
  }

  /** Lays a logged extent over its range. */
  put(item: TreeItem): void {
    const extent = new FileExtent(item.key(), item.data(), PROVEN);
    const [start, end] = [extent.offset, this.endOf(extent)];
    if (!isHole(extent)) this.replace(start, end, [extent]);
    else this.replace(start, end, this.wantsHoles ? [this.hole(start, end)] : []);
  }

  /** Puts the result in the tree, for a file of this size. Returns its `nbytes`. */
  save(size: number): number {
    const put = (extent: FileExtent): void => this.tree.put(extent.key, extent.data, extent);
    const limit = roundUp(size, this.superblock.sectorSize);
    let covered = 0;
    const fillUpTo = (end: number): void => {
      if (this.wantsHoles && !this.hasGaps && covered < end) put(this.hole(covered, end));
    };
    let nbytes = 0;
    for (const extent of this.extents) {
      fillUpTo(Math.min(extent.offset, limit));
      if (!this.stored.has(extent)) put(extent);
      covered = this.endOf(extent);
      nbytes += countedBytes(extent);
    }
    fillUpTo(limit);
    return nbytes;
  }

  private replace(start: number, end: number, middle: readonly FileExtent[]): void {
    const { extents } = this;
    if (start >= end) return;
    const first = bisect(extents.length, (index) => this.endOf(extents[index]!) > start);
    const past = bisect(extents.length, (index) => extents[index]!.offset >= end);
    const touched = extents.slice(first, past);
    for (const extent of touched) if (this.stored.has(extent)) this.tree.remove(extent.key);
    const [head, tail] = [touched[0], touched.at(-1)];
    const before = head && head.offset < start ? [this.part(head, head.offset, start)] : [];
    const after = tail && this.endOf(tail) > end ? [this.part(tail, end, this.endOf(tail))] : [];
    extents.splice(first, touched.length, ...before, ...middle, ...after);
  }

  private part(whole: FileExtent, start: number, end: number): FileExtent {
    this.splitsUnsound ||= !isProven(whole) || isInline(whole);
    return pointsAtDisk(whole) ? whole.part(start, end) : this.hole(start, end);
  }

  private hole(start: number, end: number): FileExtent {
    const [generation, length] = [this.superblock.generation + 1, end - start];
    return FileExtent.create(this.inode, { start, generation, ramBytes: length, numBytes: length });
  }

  private endOf(extent: FileExtent): number {
    return extent.end(this.superblock.sectorSize);
  }
}
