/** The catalogue as a reader looks things up in it. */
import { editDistance } from "../base/edit-distance.ts";
import { catalogue } from "./catalogue.ts";
import type { ProblemKind } from "./problem-kind.ts";

export interface ManualEntry extends ProblemKind {
  readonly id: string;
}

const MAX_TYPOS = 3;
const MAX_SUGGESTIONS = 4;

/** Every problem, in the order of the ids. */
export function manualEntries(): ManualEntry[] {
  return Object.entries<ProblemKind>(catalogue)
    .map(([id, kind]) => ({ id, ...kind }))
    .sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** The ids that the user may have meant: those fewest typos away, or else those that hold the text. */
export function nearestIds(typed: string): string[] {
  const text = typed.toLowerCase().replace(/[_\s]/g, "-");
  const ids = manualEntries().map(({ id }) => id);
  const distances = ids.map((id) => editDistance(text, id));
  const least = Math.min(...distances, MAX_TYPOS);
  const near = ids.filter((_, index) => distances[index] === least);
  const matches = near.length > 0 ? near : ids.filter((id) => text && id.includes(text));
  return matches.slice(0, MAX_SUGGESTIONS);
}
