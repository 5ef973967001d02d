/** Holds a file of the destination against the source, and reads no data that a checksum can vouch for. */
import { isZeros, sameBytes } from "../../../base/bytes.ts";
import { IntervalSet, type Interval } from "../../../base/interval-set.ts";
import { roundDown, roundUp } from "../../../base/numbers.ts";
import type { ContentReader } from "../../../files/content.ts";
import { LARGEST_READ } from "../../../files/data-reader.ts";
import { partOf, type Extent } from "../../../files/extents.ts";
import type { OpenFile } from "../../../files/subvolume.ts";
import { holdsForAllNames, Verdict, type Caveat } from "../../../files/verdict.ts";
import { Compression } from "../../../ondisk/compression/methods.ts";
import { Grades } from "../../grades.ts";
import type { Lender } from "../../sharing/lender.ts";
import type { Part, SharedExtents } from "../../sharing/shared-extents.ts";
import { noteBorrowed } from "../../sharing/sharing.ts";
import type { HostCopy } from "./host-copy.ts";

export interface Sources {
  readonly content: ContentReader;
  readonly shared: SharedExtents;
  readonly lender: Lender;
}

/** A range that takes at most one read on each side. Without a slice, the source has zeros. */
export interface Stretch {
  readonly start: number;
  readonly end: number;
  readonly slice?: Extent;
  /** Set if the copy has a hole there too. Such a stretch can be of any length. */
  readonly isHole?: boolean;
}

/** A range in which the two compare alike throughout. */
export interface Run {
  readonly range: Interval;
  /** Of the source's bytes. */
  readonly grade: number;
  /** What reading them found, besides `Comparison.findings`. */
  readonly findings: readonly Caveat[];
  /** Undefined where the two are the same. */
  readonly difference?: {
    /** The source's, which last until the next run. */
    readonly bytes: Uint8Array;
    /** Of the copy's bytes: whether they are zeros or only end early, and whether a checksum speaks against them. */
    readonly isBlank: boolean;
    readonly isDisproved: boolean;
  };
}

let buffers: { held: Uint8Array; fresh: Uint8Array }[] = [];

export class Comparison {
  /** What the source's metadata says of the file. */
  readonly findings: readonly Caveat[];
  readonly grades: Grades;
  /** Whether a range was passed over, because it does not read easily. */
  isPutOff = false;
  private readonly buffers = buffers.pop() ?? {
    held: new Uint8Array(LARGEST_READ),
    fresh: new Uint8Array(LARGEST_READ),
  };

  /** The file's verdict holds what its inode gave, and is left as it is. */
  constructor(
    readonly file: OpenFile,
    readonly copy: HostCopy,
    readonly sources: Sources,
  ) {
    const layout = this.afresh();
    layout.verdict.addAll(file.verdict.caveats.filter(holdsForAllNames));
    for (const { inline } of sources.content.slices(layout)) if (!inline) noteBorrowed(layout);
    this.findings = layout.verdict.caveats;
    this.grades = new Grades(this.findings);
  }

  *stretches(wanted: IntervalSet): Generator<Stretch> {
    const { content } = this.sources;
    let next = 0;
    for (const slice of wanted.isEmpty ? [] : content.slices(this.afresh())) {
      for (const range of wanted.within(next, slice.start)) yield* this.zeros(range);
      next = slice.end;
      const parts = isPlain(slice)
        ? Array.from(wanted.within(slice.start, next), (range) => partOf(slice, ...range))
        : [slice].filter(() => wanted.overlaps(slice.start, next));
      for (const part of content.slices(this.afresh(), parts)) {
        yield { start: part.start, end: part.end, slice: part };
      }
    }
    for (const range of wanted.within(next, this.file.inode.size)) yield* this.zeros(range);
  }

  /** Without `insists`, there is no run for what does not read easily. */
  *runs({ start, end, slice, isHole }: Stretch, insists: boolean): Generator<Run> {
    const grade = (range: Interval): number => this.grades.of(...range);
    if (isHole) return yield { range: [start, end], grade: grade([start, end]), findings: [] };
    const { content } = this.sources;
    const held = this.buffers.held.subarray(0, roundUp(end - start, content.sectorSize));
    this.copy.read(held.subarray(0, end - start), start);
    held.fill(0, end - start);
    const { proven, disproved } =
      slice && isPlain(slice) ? content.verify(this.file, slice, held) : NO_PROOF;
    for (const range of proven) yield { range, grade: grade(range), findings: [] };

    for (const [from, to] of proven.gapsWithin(start, end)) {
      const fresh = this.buffers.fresh.subarray(0, to - from).fill(0);
      const putOff = new IntervalSet();
      const findings = slice ? this.fetch(partOf(slice, from, to), fresh, insists, putOff) : [];
      const read = new Grades(findings);
      const isEven = read.named.isEmpty && putOff.isEmpty && !this.grades.named.overlaps(from, to);
      const isSame = isEven && sameBytes(fresh, held.subarray(from - start, to - start));
      for (let at = from, step = isSame ? to - from : content.sectorSize; at < to; at += step) {
        const range = [at, Math.min(at + step, to)] as const;
        if (putOff.overlaps(...range)) continue;
        const bytes = fresh.subarray(at - from, range[1] - from);
        const own = held.subarray(at - start, range[1] - start);
        const difference =
          isSame || sameBytes(bytes, own)
            ? undefined
            : {
                bytes,
                isBlank: this.isBlank(own, bytes, at),
                isDisproved: disproved.overlaps(...range),
              };
        yield { range, grade: Math.min(grade(range), read.of(...range)), findings, difference };
      }
    }
  }

  close(): void {
    buffers = [this.buffers];
  }

  private isBlank(own: Uint8Array, fresh: Uint8Array, at: number): boolean {
    if (isZeros(own)) return true;
    const length = this.copy.size - at;
    return length < own.length && sameBytes(own.subarray(0, length), fresh.subarray(0, length));
  }

  private fetch(
    slice: Extent,
    target: Uint8Array,
    insists: boolean,
    putOff: IntervalSet,
  ): Caveat[] {
    const { content, shared, lender } = this.sources;
    const file = this.afresh();
    const onPutOff = (_: OpenFile, start: number, end: number): void => {
      putOff.add(start, end);
      this.isPutOff = true;
    };
    const parts: Iterable<Part> = shared.concerns(file, slice)
      ? shared.partsOf(file, slice)
      : [{ extent: slice }];
    for (const { extent, loan } of parts) {
      const bytes = loan && lender.read(loan, extent);
      const pieces = bytes
        ? [{ offset: extent.start, bytes }]
        : content.pieces(file, [extent], insists ? undefined : onPutOff);
      for (const piece of pieces) target.set(piece.bytes, piece.offset - slice.start);
    }
    return file.verdict.caveats;
  }

  /** Cut where the findings change, since zeros are a hole in one place and a loss in another. */
  private *zeros([start, end]: Interval): Generator<Stretch> {
    const { named } = this.grades;
    for (const [from, to] of [...named.within(start, end), ...named.gapsWithin(start, end)]) {
      for (let at = from, next; at < to; at = next) {
        const data = Math.min(
          roundDown(this.copy.nextData(at), this.sources.content.sectorSize),
          to,
        );
        next = data > at ? data : Math.min(at + LARGEST_READ, to);
        yield { start: at, end: next, isHole: data > at };
      }
    }
  }

  private afresh(): OpenFile {
    const { subvolume, inode } = this.file;
    return { subvolume, inode, verdict: new Verdict() };
  }
}

const NO_PROOF = { proven: new IntervalSet(), disproved: new IntervalSet() };

function isPlain({ compression, inline }: Extent): boolean {
  return compression === Compression.NONE && !inline;
}
