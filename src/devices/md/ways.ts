/**
 * Every level comes down to the ways in which each offset can be had: a stored copy, or a sum over
 * other members. Reading tries them in the order of their trust.
 */
import { IntervalSet } from "../../base/interval-set.ts";
import { KIB } from "../../base/numbers.ts";
import { addScaled } from "../../ondisk/parity.ts";
import type { RunSource } from "../container/mapped-device.ts";
import {
  memberIn,
  type ArrayDoubt,
  type Device,
  type FilePlace,
  type Origin,
  type ReadFailure,
} from "../device.ts";

/** A member's data area. Nothing past its `size` is asked of it. */
export interface Column extends Device {
  /** Where it missed writes, or may have. */
  readonly stale?: IntervalSet;
}

/** By role, with gaps for missing members. */
export type Columns = readonly (Column | undefined)[];

export interface Term {
  readonly column: Column;
  readonly depth: number;
  /** As a power of 2 in the field of RAID6. */
  readonly factor: number;
}

export interface Way {
  readonly terms: readonly Term[];
  /** Set for a sum over parity. */
  readonly isRebuild?: boolean;
  readonly doubt?: ArrayDoubt;
}

/** Where an array puts its bytes. */
export interface Arrangement {
  readonly size: number;
  /** The most ways that an offset has, less one. */
  readonly alternatives: number;
  /** For how many bytes from `offset` on its ways go on side by side. */
  lengthAt(offset: number): number;
  /** Those that need no missing member, the cheapest first. */
  waysTo(offset: number): Iterable<Way>;
}

/** An origin stands for this much from its offset on, which is the smallest sector of btrfs. */
const ORIGIN_SPAN = 4 * KIB;
const DISTRUST = { uncertain: 1, stale: 2 };

export function* storedAt(column: Column | undefined, depth: number): Generator<Way> {
  if (column) yield { terms: [{ column, depth, factor: 0 }] };
}

/** For where it is not known which of two arrangements holds. `first` is the likelier. */
export function* eitherWay(first: Iterable<Way>, second: Iterable<Way>): Generator<Way> {
  for (const ways of [first, second]) for (const way of ways) yield { ...way, doubt: "uncertain" };
}

export class WayReader implements RunSource {
  /** What was read by a doubtful way, because the better ones gave errors. */
  private readonly fallbacks = { stale: new IntervalSet(), uncertain: new IntervalSet() };
  /** An array without redundancy hands the choice down, to the arrays that it may be made of. */
  private readonly handsDown: boolean;

  constructor(private readonly arrangement: Arrangement) {
    this.handsDown = arrangement.alternatives === 0;
  }

  read(target: Uint8Array, offset: number, alternative = 0): ReadFailure | undefined {
    for (let done = 0; done < target.length;) {
      const at = offset + done;
      const { ways, length } = this.ranked(at, target.length - done, alternative);
      const piece = length === target.length ? target : target.subarray(done, done + length);
      const failure = this.readPiece(piece, at, ways, this.handsDown ? alternative : 0);
      if (failure) return failure;
      done += length;
    }
    return undefined;
  }

  memberAt(offset: number, alternative = 0): Origin {
    const span = Math.min(ORIGIN_SPAN, this.arrangement.size - offset);
    const { stale, uncertain } = this.fallbacks;
    let doubt: ArrayDoubt | undefined;
    if (!alternative && uncertain.overlaps(offset, offset + span)) doubt = "uncertain";
    if (!alternative && stale.overlaps(offset, offset + span)) doubt = "stale";
    let member: string | undefined;
    for (let done = 0; done < span;) {
      const { ways, length } = this.ranked(offset + done, span - done, alternative);
      const [way] = ways;
      for (const { column, depth } of way?.terms ?? []) {
        const inner = memberIn(column, depth, this.handsDown ? alternative : 0);
        doubt ??= way!.doubt ?? inner.doubt;
        if (done > 0 || way!.isRebuild) continue;
        member = inner.member === "" || !this.handsDown ? column.name : inner.member;
      }
      done += length;
    }
    return { member, doubt };
  }

  holeAt(offset: number): number {
    const { ways, length } = this.ranked(offset, this.arrangement.size - offset, 0);
    const [way] = ways;
    if (!way || way.isRebuild) return 0;
    const { column, depth } = way.terms[0]!;
    return Math.min(column.holeAt?.(depth) ?? 0, length);
  }

  placeOf(offset: number, wanted: number): FilePlace | undefined {
    if (!this.handsDown) return undefined;
    const { ways, length } = this.ranked(offset, wanted, 0);
    const [way] = ways;
    if (!way || way.isRebuild || length < wanted) return undefined;
    const { column, depth } = way.terms[0]!;
    return column.placeOf?.(depth, length);
  }

  /** No column that has given an error is asked again. */
  private readPiece(
    target: Uint8Array,
    offset: number,
    ways: Iterable<Way>,
    alternative: number,
  ): ReadFailure | undefined {
    const failed: Term[] = [];
    const hasFailed = ({ column, depth }: Term): boolean =>
      failed.some((term) => term.column === column && term.depth === depth);
    let failure: ReadFailure = "io-error";
    for (const way of ways) {
      if (way.terms.some(hasFailed)) continue;
      const fault = readWay(target, way, alternative);
      if (!fault) {
        if (way.doubt && failed.length > 0) {
          this.fallbacks[way.doubt].add(offset, offset + target.length);
        }
        return undefined;
      }
      failed.push(fault.term);
      failure = fault.failure;
    }
    return failure;
  }

  /** The ways to try, and for how many bytes, up to `limit`, each of them keeps its trust. */
  private ranked(
    offset: number,
    limit: number,
    alternative: number,
  ): { ways: Iterable<Way>; length: number } {
    const { arrangement } = this;
    let length = Math.min(limit, arrangement.lengthAt(offset));
    const isChosen = alternative > 0 && !this.handsDown;
    const [first] = arrangement.waysTo(offset);
    if (!isChosen && first && !first.doubt && first.terms.every((term) => isSound(term, length))) {
      return { ways: this.startingWith(first, offset, length), length };
    }
    const ways = [];
    for (const way of arrangement.waysTo(offset)) {
      if (way.terms.some(({ column, depth }) => depth >= column.size)) continue;
      for (const term of way.terms) length = evenLength(term, length);
      ways.push(way);
    }
    const ranked = byTrust(ways, length);
    return { ways: isChosen ? ranked.slice(alternative, alternative + 1) : ranked, length };
  }

  /** The others are worked out only if the first fails. */
  private *startingWith(first: Way, offset: number, length: number): Generator<Way> {
    yield first;
    const isWithin = ({ column, depth }: Term): boolean => depth + length <= column.size;
    const others = [...this.arrangement.waysTo(offset)].slice(1);
    yield* byTrust(
      others.filter(({ terms }) => terms.every(isWithin)),
      length,
    );
  }
}

export function isSound({ column, depth }: Term, length: number): boolean {
  return depth + length <= column.size && !column.stale?.overlaps(depth, depth + length);
}

/** How far a column goes on as it begins: there, and either stale or not. */
function evenLength({ column, depth }: Term, limit: number): number {
  const length = Math.min(limit, column.size - depth);
  const [stale] = column.stale?.within(depth, depth + length) ?? [];
  return stale ? (stale[0] > depth ? stale[0] : stale[1]) - depth : length;
}

function byTrust(ways: readonly Way[], length: number): Way[] {
  const distrustOf = ({ doubt }: Way): number => (doubt ? DISTRUST[doubt] : 0);
  const judged = (way: Way): Way =>
    way.terms.every((term) => isSound(term, length)) ? way : { ...way, doubt: "stale" };
  return ways.map(judged).sort((a, b) => distrustOf(a) - distrustOf(b));
}

export function readWay(
  target: Uint8Array,
  { terms, isRebuild }: Way,
  alternative: number,
): { term: Term; failure: ReadFailure } | undefined {
  const bytes = isRebuild ? Buffer.allocUnsafeSlow(target.length) : target;
  if (isRebuild) target.fill(0);
  for (const term of terms) {
    const failure = term.column.read(bytes, term.depth, alternative);
    if (failure) return { term, failure };
    if (isRebuild) addScaled(target, bytes, term.factor);
  }
  return undefined;
}
