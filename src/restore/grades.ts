/** How good each byte range of a copy is, by its findings. Of two copies, the higher grade stays. */
import { IntervalSet, type Interval } from "../base/interval-set.ts";
import { remembered } from "../base/once.ts";
import { CAUSES, holdsForAllNames, Verdict, type Cause, type Caveat } from "../files/verdict.ts";

export const Grade = {
  /** Zeros stand in for it. */
  MISSING: 0,
  WRONG: 1,
  DOUBTFUL: 2,
  /** Nothing speaks against it, and no checksum for it. */
  UNCHECKED: 3,
  PROVEN: 4,
} as const;

const MISSING: readonly Cause[] = ["unreadable", "extents-lost", "cut-short"];
const UNCHECKED: readonly Cause[] = ["no-checksums", "checksums-lost"];

export class Grades {
  /** What holds for the whole file. No range is better. */
  readonly whole: number = Grade.PROVEN;
  /** The ranges that a finding names. */
  readonly named = new IntervalSet();
  private readonly byGrade = new Map<number, IntervalSet>();

  constructor(findings: readonly Caveat[]) {
    for (const finding of findings) {
      const grade = gradeOf(finding);
      if (finding.ranges.length === 0) this.whole = Math.min(this.whole, grade);
      for (const [start, end] of finding.ranges) {
        remembered(this.byGrade, grade, () => new IntervalSet()).add(start, end);
        this.named.add(start, end);
      }
    }
  }

  /** That of its worst byte. */
  of(start: number, end: number): number {
    let worst = this.whole;
    for (const [grade, ranges] of this.byGrade) {
      if (grade < worst && ranges.overlaps(start, end)) worst = grade;
    }
    return worst;
  }

  below(limit: number, size: number): IntervalSet {
    if (this.whole < limit) return new IntervalSet([[0, size]]);
    const lower = [...this.byGrade].filter(([grade]) => grade < limit);
    return new IntervalSet(lower.flatMap(([, ranges]) => [...ranges.within(0, size)]));
  }
}

function gradeOf(finding: Caveat): number {
  const { cause, ranges } = finding;
  const { status } = CAUSES[cause];
  if (status === "intact" || !holdsForAllNames(finding)) return Grade.PROVEN;
  if (UNCHECKED.includes(cause)) return Grade.UNCHECKED;
  if (status === "unverified" || ranges.length === 0) return Grade.DOUBTFUL;
  return MISSING.includes(cause) ? Grade.MISSING : Grade.WRONG;
}

/**
 * Whether one version of a file is in no respect worse than another: it is no more in doubt, and has
 * no flaw where the other has none. Two versions are never mixed.
 */
export function isNoWorse(one: readonly Caveat[], other: readonly Caveat[]): boolean {
  if (certaintyOf(one) < certaintyOf(other)) return false;
  const [grades, otherGrades] = [new Grades(one), new Grades(other)];
  return Object.values(Grade).every(
    (grade) =>
      grade > grades.whole ||
      grades.below(grade, Infinity).minus(otherGrades.below(grade, Infinity)).isEmpty,
  );
}

/** Infinite for proven metadata, else the generation up to which it is sure, if any. */
export function certaintyOf(findings: readonly Caveat[]): number {
  const doubts = findings.filter(
    (finding) => finding.ranges.length === 0 && gradeOf(finding) === Grade.DOUBTFUL,
  );
  return Math.min(...doubts.map(({ asOf }) => asOf ?? 0));
}

/** Puts together the findings of a copy whose ranges have different origins. */
export class Patchwork {
  private readonly whole = new Verdict();
  private readonly ranged = new Map<string, { finding: Caveat; ranges: IntervalSet }>();

  /** What `findings` say of the whole file, and of these ranges. */
  take(findings: readonly Caveat[], ranges: Iterable<Interval>): void {
    const wanted = new IntervalSet(ranges);
    for (const finding of findings) {
      if (finding.ranges.length === 0) this.whole.addAll([finding]);
      for (const [start, end] of finding.ranges) {
        for (const part of wanted.within(start, end)) this.add(finding, part);
      }
    }
  }

  add({ cause, message }: Pick<Caveat, "cause" | "message">, [start, end]: Interval): void {
    const finding = { cause, message, ranges: [] };
    const create = (): { finding: Caveat; ranges: IntervalSet } => ({
      finding,
      ranges: new IntervalSet(),
    });
    remembered(this.ranged, `${cause} ${message}`, create).ranges.add(start, end);
  }

  get findings(): Caveat[] {
    const verdict = new Verdict();
    for (const { finding, ranges } of this.ranged.values()) {
      for (const [start, end] of ranges) {
        verdict.addRange(finding.cause, start, end, finding.message);
      }
    }
    // These come apart, since one cause may be about ranges and about the whole.
    return [...this.whole.caveats, ...verdict.caveats];
  }
}
