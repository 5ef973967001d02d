/** Finds out what a file is for which the journal does not vouch. It writes nothing. */
import { IntervalSet } from "../../../base/interval-set.ts";
import type { Task } from "../../../base/task.ts";
import { CAUSES, type Caveat } from "../../../files/verdict.ts";
import { Grade, Grades, Patchwork } from "../../grades.ts";
import type { Comparison } from "./comparison.ts";

const LACKING = { cause: "cut-short", message: "the copy here lacks some of its bytes" } as const;

export interface Survey {
  readonly findings: Caveat[];
  /** Where the source has better bytes, or may have. */
  readonly mendable: IntervalSet;
}

/** What a file may be expected to lack. */
export interface Suspicion {
  /** What was wrong with the copy when it was written. */
  readonly noted: readonly Caveat[];
  /** Set if a power cut may have taken some of its content. */
  readonly mayBeHollow?: boolean;
  /** Set for a file that may be anyone's. It passes for a copy only if it differs by zeros in these. */
  readonly gaps?: IntervalSet;
}

/**
 * Undefined if it holds bytes that no copy of the source's file would. Zeros and a short size pass
 * for a gap, unless the source's own bytes are in doubt and nothing says that the copy may be hollow.
 */
export async function surveyCopy(
  comparison: Comparison,
  { noted, mayBeHollow = false, gaps }: Suspicion,
  task: Task,
): Promise<Survey | undefined> {
  const { size } = comparison.copy;
  const notedGrades = new Grades(noted);
  const patchwork = new Patchwork();
  const [asSource, asNoted, lacking] = [new IntervalSet(), new IntervalSet(), new IntervalSet()];
  lacking.add(size, comparison.file.inode.size);
  const mayBeShort = mayBeHollow || size === 0 || noted.length > 0;
  if (!lacking.isEmpty && !mayBeShort && comparison.grades.whole <= Grade.DOUBTFUL) {
    return undefined;
  }

  for (const stretch of comparison.stretches(new IntervalSet([[0, size]]))) {
    for (const { range, grade, findings, difference } of comparison.runs(stretch, true)) {
      if (!difference) {
        asSource.add(...range);
        if (findings.length > 0) patchwork.take(findings, [range]);
      } else if (gaps && !(difference.isBlank && gaps.overlaps(...range))) {
        return undefined;
      } else if (notedGrades.of(...range) <= Grade.DOUBTFUL) {
        asNoted.add(...range);
      } else if (grade <= Grade.WRONG) {
        // An edit that kept the time is still one where the source cannot be read.
        if (difference.isDisproved && !difference.isBlank && !mayBeHollow) return undefined;
        const cause = difference.isDisproved ? "checksum-mismatch" : "earlier-copy";
        patchwork.add({ cause, message: CAUSES[cause].message }, range);
      } else if (difference.isBlank && (range[1] > size || mayBeHollow || grade > Grade.DOUBTFUL)) {
        lacking.add(...range);
      } else {
        return undefined;
      }
    }
    if (task.due) await task.pause();
  }
  patchwork.take(comparison.findings, asSource);
  if (!asNoted.isEmpty) patchwork.take(noted, asNoted);
  // A doubt about the whole copy goes only once a mend has been through all of it.
  if (!asNoted.isEmpty && notedGrades.whole < comparison.grades.whole) asNoted.add(0, size);
  for (const range of lacking) patchwork.add(LACKING, range);
  return { findings: patchwork.findings, mendable: new IntervalSet([...lacking, ...asNoted]) };
}
