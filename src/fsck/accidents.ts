/**
 * Sets what happened to the disks above the findings that follow from it.
 * Needs: all other findings. Leaves: the accidents, each with the files that it touches.
 */
import type { Accident } from "../devices/accident.ts";
import type { Audit } from "./audit.ts";
import { Finding, SEVERITIES } from "./findings.ts";
import { filesOfSides, type SideFiles } from "./side-files.ts";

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
  const rank = ({ severity }: Finding): number => SEVERITIES.indexOf(severity);
  return accidents.toSorted((a, b) => rank(a) - rank(b));
}
