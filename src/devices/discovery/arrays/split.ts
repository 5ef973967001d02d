/** An array whose parts have each gone on alone. */
import { displayName } from "../../../base/wording.ts";
import { problem } from "../../../checker/catalogue.ts";
import type { Accident, Reading } from "../../accident.ts";
import type { Device } from "../../device.ts";
import { arrayNameOf, namesOf } from "../../md/array.ts";
import type { MdMember } from "../../md/member.ts";
import type { Roster } from "../../md/roster.ts";
import { devicesOf, type Outcome, type Trials } from "./trials.ts";

export interface Side {
  readonly roster: Roster;
  readonly outcome: Outcome;
}

export interface SplitArray extends Accident {
  /** The filesystem as each side has it, for a check to compare. */
  readonly sides: readonly { readonly names: string; readonly devices: readonly Device[] }[];
}

export function isSplitArray(accident: Accident): accident is SplitArray {
  return accident.problem.id === "array-split";
}

/** The side to read comes first: the one that was used last, unless another has all that it has. */
export async function rankedSides(rosters: readonly Roster[], trials: Trials): Promise<Side[]> {
  const sides: Side[] = [];
  for (const roster of rosters) sides.push({ roster, outcome: await trials.of(roster) });
  const isReadable = ({ outcome }: Side): number => Number(outcome.passed > 0);
  sides.sort(
    (a, b) =>
      isReadable(b) - isReadable(a) ||
      b.roster.leader.updated - a.roster.leader.updated ||
      b.outcome.generation - a.outcome.generation ||
      b.roster.leader.events - a.roster.leader.events,
  );
  const [first, second] = sides as [Side, Side];
  const isOvertaken =
    isReadable(second) &&
    second.outcome.generation > first.outcome.generation &&
    !(await trials.haveDiverged(first.outcome, second.outcome));
  return isOvertaken ? [second, first, ...sides.slice(2)] : sides;
}

export function splitOf(
  sides: readonly Side[],
  sourcesOf: (member: MdMember) => readonly string[],
): SplitArray {
  const membersOf = ({ roster }: Side): MdMember[] => [...roster.current, ...roster.stale];
  const names = ({ roster }: Side): string => namesOf(roster.current);
  const rivals = sides.slice(1).flatMap(({ roster }) => roster.current);

  /** Sides are told apart by their paths, or else by where they lie on one disk. */
  function readingOf(side: Side): Reading {
    const own = membersOf(side).flatMap(sourcesOf);
    const others = sides.flatMap((each) =>
      each === side ? [] : membersOf(each).flatMap(sourcesOf),
    );
    const { placement } = side.roster.current[0]!.device;
    const sharesDisk = others.some((path) => own.includes(path)) && "offset" in placement;
    return {
      shows: `the files of ${names(side)}`,
      without: others.filter((path) => !own.includes(path)),
      flags: sharesDisk ? { offset: String(placement.offset) } : undefined,
    };
  }

  const facts = sides.map((side) => ({
    names: names(side),
    generation: side.outcome.generation,
    updated: side.roster.leader.isLvm ? undefined : formatTime(side.roster.leader.updated),
  }));
  const name = displayName(arrayNameOf(sides[0]!.roster.leader));
  return {
    problem: problem("array-split", { name, sides: facts }),
    claim: {
      name: `member-${rivals.map(({ role }) => role).join("+")}`,
      what: `all that was written to ${namesOf(rivals)} alone`,
    },
    readings: sides.map(readingOf),
    sides: sides.map((side) => ({
      names: names(side),
      devices: side.outcome.passed > 0 ? devicesOf(side.outcome) : [],
    })),
  };
}

function formatTime(seconds: number): string {
  return `${new Date(seconds * 1000).toISOString().replace("T", " ").replace(/\..*/, "")} UTC`;
}
