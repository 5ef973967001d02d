import { bisect, roundDown, roundUp } from "./numbers.ts";

/** From `start` up to, but without, `end`. */
export type Interval = readonly [start: number, end: number];

/** The form in which threads share a set that no longer changes. */
export interface SharedIntervals {
  readonly starts: Float64Array;
  readonly ends: Float64Array;
}

/** A set of numbers as sorted, disjoint intervals. */
export class SortedIntervals<Bounds extends ArrayLike<number> = ArrayLike<number>> {
  /** Where the last search ended. Lookups mostly come in order, so the next often ends there too. */
  private hint = 0;

  constructor(
    protected readonly starts: Bounds,
    protected readonly ends: Bounds,
  ) {}

  /** How much of an interval is in the set. */
  covered(start: number, end: number): number {
    const { starts, ends } = this;
    let sum = 0;
    for (let at = this.firstEndingAfter(start); at < starts.length && starts[at]! < end; at++) {
      sum += Math.min(end, ends[at]!) - Math.max(start, starts[at]!);
    }
    return sum;
  }

  overlaps(start: number, end: number): boolean {
    const at = this.firstEndingAfter(start);
    return at < this.starts.length && this.starts[at]! < end;
  }

  protected firstEndingAfter(point: number): number {
    const { starts, ends, hint } = this;
    if (hint < ends.length && starts[hint]! <= point && point < ends[hint]!) return hint;
    return (this.hint = this.search(point));
  }

  private search(point: number): number {
    return bisect(this.ends.length, (at) => this.ends[at]! > point);
  }
}

/** One that can grow. Adding in rising order costs no search. */
export class IntervalSet extends SortedIntervals<number[]> implements Iterable<Interval> {
  constructor(intervals: Iterable<Interval> = []) {
    super([], []);
    for (const [start, end] of intervals) this.add(start, end);
  }

  get isEmpty(): boolean {
    return this.starts.length === 0;
  }

  get total(): number {
    return this.covered(-Infinity, Infinity);
  }

  add(start: number, end: number): void {
    if (!(end > start)) return;
    const { starts, ends } = this;
    const last = ends.length - 1;
    if (last < 0 || start > ends[last]!) {
      starts.push(start);
      ends.push(end);
    } else if (start >= starts[last]!) {
      ends[last] = Math.max(ends[last]!, end);
    } else {
      this.insert(start, end);
    }
  }

  /** The parts of an interval that are in the set. */
  *within(start: number, end: number): Generator<Interval> {
    const { starts, ends } = this;
    for (let at = this.firstEndingAfter(start); at < starts.length && starts[at]! < end; at++) {
      yield [Math.max(start, starts[at]!), Math.min(end, ends[at]!)];
    }
  }

  /** The parts of an interval that are not in the set. */
  *gapsWithin(start: number, end: number): Generator<Interval> {
    let next = start;
    for (const [from, to] of this.within(start, end)) {
      if (from > next) yield [next, from];
      next = to;
    }
    if (next < end) yield [next, end];
  }

  minus(other: IntervalSet): IntervalSet {
    const rest = new IntervalSet();
    for (const [start, end] of this) {
      for (const [from, to] of other.gapsWithin(start, end)) rest.add(from, to);
    }
    return rest;
  }

  /** With each interval grown to whole units. */
  widenedTo(unit: number): IntervalSet {
    const wide = new IntervalSet();
    for (const [start, end] of this) wide.add(roundDown(start, unit), roundUp(end, unit));
    return wide;
  }

  sharedCopy(): SharedIntervals {
    const copyOf = (bounds: number[]): Float64Array => {
      const copy = new Float64Array(
        new SharedArrayBuffer(bounds.length * Float64Array.BYTES_PER_ELEMENT),
      );
      copy.set(bounds);
      return copy;
    };
    return { starts: copyOf(this.starts), ends: copyOf(this.ends) };
  }

  [Symbol.iterator](): Iterator<Interval> {
    return this.within(-Infinity, Infinity);
  }

  private insert(start: number, end: number): void {
    const { starts, ends } = this;
    const first = bisect(ends.length, (at) => ends[at]! >= start);
    const past = bisect(starts.length, (at) => starts[at]! > end);
    const touches = first < past;
    starts.splice(first, past - first, touches ? Math.min(start, starts[first]!) : start);
    ends.splice(first, past - first, touches ? Math.max(end, ends[past - 1]!) : end);
  }
}

/** Collects intervals that come in no order, which a set would have to make room for one by one. */
export class IntervalList {
  private readonly starts: number[] = [];
  private readonly ends: number[] = [];

  add(start: number, end: number): void {
    if (!(end > start)) return;
    const last = this.ends.length - 1;
    if (start >= this.starts[last]! && start <= this.ends[last]!) {
      this.ends[last] = Math.max(this.ends[last]!, end);
    } else {
      this.starts.push(start);
      this.ends.push(end);
    }
  }

  /** The union is the same whichever start goes with which end, so each can be sorted by itself. */
  toSet(): IntervalSet {
    const ends = Float64Array.from(this.ends).sort();
    const set = new IntervalSet();
    Float64Array.from(this.starts)
      .sort()
      .forEach((start, index) => set.add(start, ends[index]!));
    return set;
  }
}
