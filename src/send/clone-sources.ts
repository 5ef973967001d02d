/** The data that the receiver has already, by where it lies on this disk. */
import type { ByteString } from "../base/byte-string.ts";
import { bisect, MIB, roundDown } from "../base/numbers.ts";
import { cutExtent, type Extent } from "../files/extents.ts";
import type { Inode } from "../files/inode.ts";
import { hasChecksums } from "../files/read-batch.ts";
import type { OpenFile } from "../files/subvolume.ts";
import type { Verdict } from "../files/verdict.ts";
import type { Identity } from "./identity.ts";

/** A file at the receiver, in the subvolume that is being sent or in its parent. */
export interface Original {
  readonly subvolume: Identity;
  readonly path: ByteString;
  readonly hasChecksums: boolean;
  /** It may still grow. What is cloned from a file that shows damage would hide that damage. */
  readonly verdict: Verdict;
}

/** Some of an extent, and where the receiver has the same bytes, if it does. */
export interface Part {
  readonly extent: Extent;
  readonly from?: { readonly original: Original; readonly offset: number };
}

/** A run of an extent's decoded bytes. */
interface Span {
  readonly skip: number;
  readonly length: number;
  readonly compression: number;
  readonly original: Original;
  /** Its place in the original. */
  readonly offset: number;
}

/** Bounds the memory. Past the first number only long runs are kept, which save the most. */
const MOST_SPANS = { any: 300_000, long: 600_000 };
const LONG_SPAN = MIB;

/** A clone is of whole sectors. Only where both files end with it may the last be a part of one. */
export class CloneSources {
  /** By the address of the extent, in the order of `skip`. */
  private readonly spans = new Map<number, Span[]>();
  private count = 0;

  constructor(private readonly sectorSize: number) {}

  add(original: Original, extent: Extent, inode: Inode): void {
    const { start, skip, compression, address } = extent;
    const length = this.clonableLength(extent, inode);
    if (length === 0 || this.count >= MOST_SPANS[length < LONG_SPAN ? "any" : "long"]) return;
    this.count++;
    const span = { skip, length, compression, original, offset: start };
    const spans = this.spans.get(address);
    if (!spans) return void this.spans.set(address, [span]);
    const place = bisect(spans.length, (at) => spans[at]!.skip > skip);
    spans.splice(place, 0, span);
  }

  has({ address }: Extent): boolean {
    return this.spans.has(address);
  }

  /** In order, and without gaps. */
  partsOf(extent: Extent, file: OpenFile): Part[] {
    const spans = extent.inline ? undefined : this.spans.get(extent.address);
    if (!spans) return [{ extent }];
    const parts: Part[] = [];
    const origin = extent.start - extent.skip;
    const limit = extent.start + this.clonableLength(extent, file.inode);
    let reached = extent.start;
    const first = Math.max(bisect(spans.length, (at) => spans[at]!.skip > extent.skip) - 1, 0);
    for (let at = first; at < spans.length && origin + spans[at]!.skip < limit; at++) {
      const { skip, length, compression, original, offset } = spans[at]!;
      const spanEnd = origin + skip + length;
      const start = Math.max(reached, origin + skip);
      const end = spanEnd === limit ? limit : roundDown(Math.min(spanEnd, limit), this.sectorSize);
      const isAlike =
        compression === extent.compression && original.hasChecksums === hasChecksums(file);
      if (start >= end || !isAlike) continue;
      if (reached < start) parts.push({ extent: cutExtent(extent, reached, start) });
      const from = { original, offset: offset + start - origin - skip };
      parts.push({ extent: cutExtent(extent, start, end), from });
      reached = end;
    }
    if (reached < extent.end) parts.push({ extent: cutExtent(extent, reached, extent.end) });
    return parts;
  }

  /** A file of less than a sector may be inline at the receiver, which older kernels do not clone. */
  private clonableLength({ start, end, skip, inline }: Extent, { size }: Inode): number {
    const { sectorSize } = this;
    if (inline || size < sectorSize || start % sectorSize !== 0 || skip % sectorSize !== 0) {
      return 0;
    }
    return end === size ? end - start : roundDown(end - start, sectorSize);
  }
}
