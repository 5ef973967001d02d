/** The catalogue as a reader looks things up in it. */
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

/** How many letters must be added, dropped or changed. */
function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (const letter of from) {
    const row = [above[0]! + 1];
    for (let column = 0; column < to.length; column++) {
      const changed = above[column]! + (letter === to[column] ? 0 : 1);
      row.push(Math.min(changed, above[column + 1]! + 1, row[column]! + 1));
    }
    above = row;
  }
  return above[to.length]!;
}
