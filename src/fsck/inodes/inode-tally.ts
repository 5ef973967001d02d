import { roundUp, WIDE } from "../../base/numbers.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import {
  countedBytes,
  isInline,
  isPreallocated,
  lengthInFile,
  neededLength,
  neededStart,
  pointsAtDisk,
} from "../../ondisk/file-extents.ts";
import { fileExtent, inodeItem } from "../../ondisk/file-items.ts";
import type { TransientItem } from "../../ondisk/tree-block.ts";
import type { Coverage } from "../data/checksum-coverage.ts";

export const NOWHERE = Infinity;

/**
 * What a run of one inode's items adds up to. Tallies of adjacent runs merge, so an inode may span
 * leaves, and some of those may be shared with other snapshots.
 */
export class InodeTally {
  isUsed = false;
  inode = WIDE;
  hasItem = false;
  mode = 0;
  nlink = 0;
  size = WIDE;
  nbytes = WIDE;
  flags = 0;
  /** How many names its INODE_REF and INODE_EXTREF items state, and the directory of one. */
  names = 0;
  parent = WIDE;
  /** Whether it has the ".." that a subvolume's root directory has in place of a name. */
  hasRootDirRef = false;
  /** The lengths of the names in its DIR_ITEM and DIR_INDEX items. */
  entryBytes = 0;
  /** The part of the file from its first extent to the end of its last. */
  start = NOWHERE;
  end = WIDE;
  extentBytes = WIDE;
  isAllInline = true;
  /** The file offset of the first of each, or NOWHERE. */
  firstHole = NOWHERE;
  firstOverlap = NOWHERE;
  firstSummed = NOWHERE;
  firstUnsummed = NOWHERE;
  firstCompressed = NOWHERE;

  reset(inode: number): this {
    this.isUsed = true;
    this.inode = inode;
    this.hasItem = this.hasRootDirRef = false;
    this.isAllInline = true;
    this.mode = this.nlink = this.size = this.nbytes = this.flags = 0;
    this.names = this.parent = this.entryBytes = this.end = this.extentBytes = 0;
    this.start = this.firstHole = this.firstOverlap = NOWHERE;
    this.firstSummed = this.firstUnsummed = this.firstCompressed = NOWHERE;
    return this;
  }

  addInodeItem({ view, at }: TransientItem): void {
    this.hasItem = true;
    this.mode = inodeItem.mode.get(view, at);
    this.nlink = inodeItem.nlink.get(view, at);
    this.size = inodeItem.size.get(view, at);
    this.nbytes = inodeItem.nbytes.get(view, at);
    this.flags = inodeItem.flags.low(view, at);
  }

  addExtent(item: TransientItem, sectorSize: number, coverage: Coverage): void {
    const { offset } = item;
    const length = lengthInFile(item);
    this.extentBytes += countedBytes(item);
    this.cover(offset, offset + (isInline(item) ? roundUp(length, sectorSize) : length));
    if (isInline(item)) return;
    this.isAllInline = false;
    if (!pointsAtDisk(item)) return;

    const start = neededStart(item);
    const end = start + neededLength(item);
    const summed = coverage.summed.covered(start, end);
    if (isPreallocated(item)) {
      if (summed > 0) coverage.summedPreallocation.add(start, end);
      return;
    }
    if (summed > 0) this.firstSummed = Math.min(this.firstSummed, offset);
    if (summed < end - start && !coverage.unknown.overlaps(start, end)) {
      this.firstUnsummed = Math.min(this.firstUnsummed, offset);
    }
    if (fileExtent.compression.get(item.view, item.at) !== Compression.NONE) {
      this.firstCompressed = Math.min(this.firstCompressed, offset);
    }
  }

  /** Adds the tally of the items that follow. */
  merge(later: InodeTally): void {
    if (later.hasItem) {
      this.hasItem = true;
      this.mode = later.mode;
      this.nlink = later.nlink;
      this.size = later.size;
      this.nbytes = later.nbytes;
      this.flags = later.flags;
    }
    this.names += later.names;
    this.parent ||= later.parent;
    this.hasRootDirRef ||= later.hasRootDirRef;
    this.entryBytes += later.entryBytes;
    if (later.start === NOWHERE) return;
    this.cover(later.start, later.end);
    this.extentBytes += later.extentBytes;
    this.isAllInline &&= later.isAllInline;
    this.firstHole = Math.min(this.firstHole, later.firstHole);
    this.firstOverlap = Math.min(this.firstOverlap, later.firstOverlap);
    this.firstSummed = Math.min(this.firstSummed, later.firstSummed);
    this.firstUnsummed = Math.min(this.firstUnsummed, later.firstUnsummed);
    this.firstCompressed = Math.min(this.firstCompressed, later.firstCompressed);
  }

  private cover(start: number, end: number): void {
    if (this.start === NOWHERE) this.start = start;
    else if (start < this.end) this.firstOverlap = Math.min(this.firstOverlap, start);
    else if (start > this.end) this.firstHole = Math.min(this.firstHole, this.end);
    this.end = Math.max(this.end, end);
  }
}
