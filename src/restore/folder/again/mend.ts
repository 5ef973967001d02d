/**
 * Improves a copy where it lies. A sector is written only over one of a lower grade, so the earlier
 * findings stay true enough at every moment, and a large file costs only its flawed ranges.
 */
import { IntervalSet } from "../../../base/interval-set.ts";
import type { Task } from "../../../base/task.ts";
import type { Caveat } from "../../../files/verdict.ts";
import { Grade, Grades, Patchwork } from "../../grades.ts";
import { systemCode, unlessFatal } from "../../host-errors.ts";
import type { Comparison, Run, Stretch } from "./comparison.ts";

const OUT_OF_ROOM = ["ENOSPC", "EDQUOT"];

export interface MendOptions {
  /** False to leave what does not read easily. */
  readonly insists: boolean;
  /** By default, all that the source may have better. */
  readonly wanted?: IntervalSet;
}

/** `noted` is what is wrong with the copy. Returns what is wrong with it afterwards. */
export async function mendCopy(
  comparison: Comparison,
  noted: readonly Caveat[],
  { insists, wanted }: MendOptions,
  task: Task,
): Promise<Caveat[]> {
  const { copy, file, grades } = comparison;
  const { size } = file.inode;
  const own = new Grades(noted);
  const patchwork = new Patchwork();
  /** Where the copy is now as the source gives it. */
  let renewed = new IntervalSet();
  wanted ??= own.below(grades.whole, size);
  try {
    for (const stretch of comparison.stretches(wanted)) {
      if (!mayGain(comparison, stretch, own)) continue;
      cloneWhatIsLent(comparison, stretch, own);
      for (const run of comparison.runs(stretch, insists)) {
        if (!isGain(run, own)) continue;
        if (run.difference) copy.write(run.difference.bytes, run.range[0]);
        renewed.add(...run.range);
        if (run.findings.length > 0) patchwork.take(run.findings, [run.range]);
      }
      if (task.due) await task.pause();
    }
    if (!wanted.isEmpty) copy.growTo(size);
  } catch (error) {
    // What it could not be given stays in its findings.
    if (!OUT_OF_ROOM.includes(systemCode(error))) unlessFatal(systemCode(error));
    if (!renewed.isEmpty) renewed = new IntervalSet(renewed.within(0, copy.size));
  }

  const rest = [...renewed.gapsWithin(0, size)];
  const isAllNew = rest.length === 0 && grades.whole >= own.whole;
  if (isAllNew || !renewed.isEmpty) patchwork.take(comparison.findings, renewed);
  if (!isAllNew) patchwork.take(noted, rest);
  return patchwork.findings;
}

/** Bytes that only lack their checksums are not read again while those are still lost. */
function mayGain(
  { file, sources }: Comparison,
  { start, end, slice }: Stretch,
  own: Grades,
): boolean {
  return !slice || own.of(start, end) < Grade.UNCHECKED || sources.content.canVerify(file, slice);
}

/** Of two that are as good, the copy stays. */
function isGain({ range, grade, difference }: Run, own: Grades): boolean {
  const noted = own.of(...range);
  // A checksum that has turned up again may also speak against the copy.
  const isCondemned = noted === Grade.UNCHECKED && grade === Grade.WRONG;
  if (!difference) return grade >= noted || isCondemned;
  // A finding of very many ranges takes in the sound ones between them.
  return grade > (noted === Grade.MISSING && !difference.isBlank ? Grade.DOUBTFUL : noted);
}

/** So that snapshots share what is mended, too. The comparison then finds it in place. */
function cloneWhatIsLent(comparison: Comparison, { slice }: Stretch, own: Grades): void {
  const { file, copy, grades, sources } = comparison;
  if (!slice || !sources.lender.clones || !sources.shared.concerns(file, slice)) return;
  for (const { extent, loan } of sources.shared.partsOf(file, slice)) {
    const { start, end } = extent;
    const isBetter = own.of(start, end) <= Grade.WRONG && grades.of(start, end) > Grade.DOUBTFUL;
    if (loan && isBetter) copy.change((target) => sources.lender.clone(loan, extent, target));
  }
}
