/**
 * Which restored file holds which part of an extent, so that what snapshots and reflinks share is
 * read once. The bytes at an address are the same whichever live file points at them, and so are
 * their checksums. A range with any finding is not lent.
 */
import type { ByteString } from "../../base/byte-string.ts";
import type { IntervalSet } from "../../base/interval-set.ts";
import { NumberMap } from "../../base/number-map.ts";
import { MIB, roundDown } from "../../base/numbers.ts";
import { remembered } from "../../base/once.ts";
import { partOf, type Extent } from "../../files/extents.ts";
import { hasChecksums } from "../../files/read-batch.ts";
import type { OpenFile } from "../../files/subvolume.ts";
import type { Shape } from "../folder/restored-file.ts";
import { Grade, Grades } from "../grades.ts";
import { decodingOf, mayBeShared } from "./sharing.ts";

/** An extent is indexed in windows, so that no list is long and no loan is larger. */
export const LARGEST_LOAN = MIB;
/** Bounds the memory. The first stay, since each later snapshot asks for them again. */
const MOST_HOLDINGS = 4_000_000;
const NONE = -1;

/** A restored file. */
export interface Holder {
  /** From the destination's top. Undefined if it has nothing to lend. */
  path: ByteString | undefined;
  /** From here on, its bytes are still under way. */
  writtenTo: number;
  flaws: IntervalSet | undefined;
  /** What the file must still have when it is opened, once it is whole. */
  shape: Shape | undefined;
}

/** A part of an extent, and the place in a restored file that has its bytes, if there is one. */
export interface Part {
  readonly extent: Extent;
  readonly loan?: Loan;
}

export interface Loan {
  readonly holder: Holder;
  readonly offset: number;
}

/** Its range counts in an extent's decoded bytes. */
interface Holding extends Loan {
  readonly from: number;
  readonly to: number;
}

export class SharedExtents {
  /** By the address of a window, its latest holding. */
  private readonly latest = new NumberMap();
  /** By holding. An object for each would take three times the memory. */
  private readonly columns = {
    previous: [] as number[],
    decoding: [] as number[],
    address: [] as number[],
    from: [] as number[],
    to: [] as number[],
    offset: [] as number[],
    holder: [] as Holder[],
  };
  private readonly underWay = new Map<OpenFile, Holder>();

  constructor(
    private readonly job: { readonly takesSnapshots: boolean; readonly links: boolean },
  ) {}

  /** Where the destination has no hard links, each further name borrows too. */
  concerns(file: OpenFile, extent: Extent): boolean {
    const isCopied = !this.job.links && file.inode.attributes?.links !== 1;
    return mayBeShared(file, extent, this.job.takesSnapshots || isCopied);
  }

  /** Whether more of an extent could be borrowed once all that is under way has been written. */
  awaits(file: OpenFile, extent: Extent): boolean {
    for (const window of windowsOf(extent)) {
      for (const { holder, offset } of this.holdingsIn(file, window)) {
        if (offset >= holder.writtenTo) return true;
      }
    }
    return false;
  }

  /** In order. Neighbours that have no loan are one part. */
  *partsOf(file: OpenFile, extent: Extent): Generator<Part> {
    let next = extent.start;
    for (const window of windowsOf(extent)) {
      const shift = window.start - window.skip;
      const offers = this.holdingsIn(file, window).flatMap(soundPartsOf);
      for (const { holder, offset, from, to } of offers.sort((a, b) => a.from - b.from)) {
        const start = Math.max(from + shift, next);
        if (start >= to + shift) continue;
        if (start > next) yield { extent: partOf(extent, next, start) };
        next = to + shift;
        const loan = { holder, offset: offset + start - shift - from };
        yield { extent: partOf(extent, start, next), loan };
      }
    }
    if (next < extent.end) yield { extent: partOf(extent, next, extent.end) };
  }

  /** Notes that a file is to hold an extent. It lends nothing before `settle`. */
  expect(file: OpenFile, extent: Extent): void {
    const { columns, latest } = this;
    if (columns.holder.length >= MOST_HOLDINGS) return;
    const holder = remembered(this.underWay, file, () => ({
      path: undefined,
      writtenTo: 0,
      flaws: undefined,
      shape: undefined,
    }));
    for (const window of windowsOf(extent)) {
      columns.previous.push(latest.get(keyOf(window)) ?? NONE);
      columns.decoding.push(decodingOf(file, extent));
      columns.address.push(extent.address);
      columns.from.push(window.skip);
      columns.to.push(window.skip + window.end - window.start);
      columns.offset.push(window.start);
      latest.set(keyOf(window), columns.holder.push(holder) - 1);
    }
  }

  /** Says where a file lies, if anywhere, and how far it is written. Its verdict must be complete so far. */
  settle(file: OpenFile, place: Partial<Omit<Holder, "flaws">>): void {
    const holder = this.underWay.get(file);
    if (!holder) return;
    const { path, shape, writtenTo = Infinity } = place;
    const grades = file.verdict.caveats[0] && new Grades(file.verdict.caveats);
    // Without checksums, a doubt may be about the very bytes.
    const isDoubted = grades && grades.whole < Grade.UNCHECKED && !hasChecksums(file);
    holder.path = isDoubted ? undefined : path;
    holder.writtenTo = writtenTo;
    holder.flaws = grades?.named.isEmpty ? undefined : grades?.named;
    holder.shape = shape;
    if (writtenTo === Infinity) this.underWay.delete(file);
  }

  /** Those that overlap a window, cut to it. */
  private holdingsIn(file: OpenFile, window: Extent): Holding[] {
    const { columns } = this;
    const holdings = [];
    const decoding = decodingOf(file, window);
    for (let at = this.latest.get(keyOf(window)) ?? NONE; at !== NONE; at = columns.previous[at]!) {
      const from = Math.max(columns.from[at]!, window.skip);
      const to = Math.min(columns.to[at]!, window.skip + window.end - window.start);
      const isSame = columns.address[at] === window.address && columns.decoding[at] === decoding;
      if (from >= to || !isSame) continue;
      const offset = columns.offset[at]! + from - columns.from[at]!;
      holdings.push({ holder: columns.holder[at]!, offset, from, to });
    }
    return holdings;
  }
}

function soundPartsOf(holding: Holding): Holding[] {
  const { holder, offset, from, to } = holding;
  if (holder.path === undefined || offset >= holder.writtenTo) return [];
  if (!holder.flaws) return [holding];
  return Array.from(holder.flaws.gapsWithin(offset, offset + to - from), ([start, end]) => ({
    holder,
    offset: start,
    from: from + start - offset,
    to: from + end - offset,
  }));
}

function* windowsOf(extent: Extent): Generator<Extent> {
  for (let start = extent.start, end; start < extent.end; start = end) {
    const skip = extent.skip + start - extent.start;
    end = Math.min(extent.end, start + LARGEST_LOAN - (skip % LARGEST_LOAN));
    yield partOf(extent, start, end);
  }
}

function keyOf({ address, skip }: Extent): number {
  return address + roundDown(skip, LARGEST_LOAN);
}
