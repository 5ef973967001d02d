/**
 * Sets what happened to the disks above the findings that follow from it.
 * Needs: all other findings. Leaves: the accidents, each with the files that it touches.
 */
import { IntervalSet } from "../base/interval-set.ts";
import type { Accident } from "../devices/accident.ts";
import { isSplitArray } from "../devices/discovery/arrays/split.ts";
import { earlierFilesystems } from "../salvage/accidents/formatted.ts";
import type { Volume } from "../volume/volume.ts";
import type { Audit } from "./audit.ts";
import { Finding, SEVERITIES } from "./findings.ts";
import { filesOfArraySides, filesOfSides, type SideFiles } from "./side-files.ts";
import type { TreeSurvey } from "./tree-survey.ts";
import { twoWriters } from "./two-writers.ts";

export class AccidentFinding extends Finding {
  /** The findings that it explains. They stay among the others, for a repair to work from. */
  readonly effects: Finding[] = [];
  /** Set for a split mirror. */
  sides: readonly SideFiles[] = [];

  constructor(readonly accident: Accident) {
    super(accident.problem);
  }

  explains({ problem, severity }: Finding): boolean {
    const { doubt, explains = doubt === undefined ? [] : "all" } = this.accident;
    if (explains !== "all") return explains.includes(problem.id);
    return severity !== "note" && this.severity === "error";
  }
}

/** The data that a check verifies unasked. */
export function suspectDataOf({ accidents }: Volume): IntervalSet {
  return new IntervalSet(accidents.flatMap(({ suspectData }) => [...(suspectData ?? [])]));
}

/** Data without checksums cannot be cleared of suspicion, so its files count as affected. */
export function accidentsIn(audit: Audit, { allocation, coverage }: TreeSurvey): AccidentFinding[] {
  const { volume, findings } = audit;
  return [
    ...volume.accidents,
    ...earlierFilesystems(volume),
    ...twoWriters(volume, findings.all),
  ].map((accident) => {
    const finding = new AccidentFinding(accident);
    const unproven = accident.suspectData?.minus(coverage.summed) ?? [];
    for (const range of unproven) {
      for (const [start, end] of allocation.data.within(...range)) audit.stake(finding, start, end);
    }
    return finding;
  });
}

/** The gravest first, and otherwise in the order given. */
export async function explainFindings(
  { volume, findings, task }: Audit,
  accidents: readonly AccidentFinding[],
): Promise<AccidentFinding[]> {
  for (const finding of findings.all) {
    const cause = accidents.findLast((each) => each.explains(finding));
    cause?.effects.push(finding);
    cause?.fold(finding.problem);
    for (const file of cause ? finding.files : []) cause!.files.add(file);
  }
  const split = accidents.find(({ problem }) => problem.id === "split-brain");
  if (split) split.sides = await filesOfSides(volume, task);
  for (const finding of accidents) {
    const { accident } = finding;
    if (isSplitArray(accident)) finding.sides = await filesOfArraySides(accident, task);
  }
  const rank = ({ severity }: Finding): number => SEVERITIES.indexOf(severity);
  return accidents.toSorted((a, b) => rank(a) - rank(b));
}
