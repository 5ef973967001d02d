/** What md cannot know: which of two members that disagree is right, and what it never recorded. */
import { isBorneOut, membersDiffer } from "../../md/agreement.ts";
import { arrangementOfRoster } from "../../md/array.ts";
import { MIRROR, STRIPE_SET } from "../../md/level.ts";
import { Raid0Layout } from "../../md/levels.ts";
import type { MdMember } from "../../md/member.ts";
import { distrusting, isRebuilt, suffice, type Roster } from "../../md/roster.ts";
import type { Outcome, Trials } from "./trials.ts";

/** A member fails all over if this part of what it holds does, and it is more than a few sectors. */
const WIDE_FAILURE = 0.1;
const FEW_SECTORS = 8;

/** Each costs a sample. These are the pairs among twelve members. */
const MOST_PAIRS = 66;

/** What came of doing without some members, or with a mirror, of reading one alone. */
interface Tried {
  readonly members: readonly MdMember[];
  readonly outcome: Outcome;
}

/** The array as the checksums show it. There are several if the halves of a mirror have diverged. */
export async function judged(roster: Roster, trials: Trials): Promise<Roster[]> {
  const { level, reshape } = roster.leader;
  const arrangement = arrangementOfRoster(roster);
  if (level === STRIPE_SET) {
    return [arrangement.alternatives > 0 ? await withLayout(roster, trials) : roster];
  }
  if (reshape && level !== MIRROR) {
    const moved = { ...roster, hasMoved: true };
    return [(await better(roster, moved, trials)) ?? roster];
  }
  const lastResort = level === MIRROR && (await staleHalfInstead(roster, trials));
  if (lastResort) return [lastResort];
  if (arrangement.alternatives === 0 || !membersDiffer(arrangement)) return [roster];

  // Members differ in space that was never written, unless the array was synced when it was made.
  const asItIs = await trials.of(roster);
  const spared = dispensable(roster);
  const candidates = spared.map((member) =>
    level === MIRROR ? alone(member) : distrusting(roster, [member]),
  );
  const isSound = asItIs.failure === 0 && (await trials.showTheSame([roster, ...candidates]));
  if (isSound) return [roster];
  const tried: Tried[] = [];
  for (const [index, member] of spared.entries()) {
    tried.push({ members: [member], outcome: await trials.of(candidates[index]!) });
  }
  if (level === MIRROR) return byHalves(roster, tried, trials);
  const single = withoutCulprits(roster, tried, asItIs);
  return [(await withoutPair(roster, tried, trials)) ?? single];
}

/** Where no single member explains the failures, two may, if the level can spare two. */
async function withoutPair(
  roster: Roster,
  singles: readonly Tried[],
  trials: Trials,
): Promise<Roster | undefined> {
  const spared = singles.flatMap(({ members }) => members);
  const pairs = spared
    .flatMap((a, index) => spared.slice(index + 1).map((b) => [a, b]))
    .filter((pair) => suffice(distrusting(roster, pair).current.filter(isRebuilt), roster.leader));
  const isExplained = singles.some(
    ({ outcome }) => outcome.passed > 0 && outcome.failed < FEW_SECTORS,
  );
  if (isExplained || pairs.length > MOST_PAIRS) return undefined;
  const tried: Tried[] = [];
  for (const members of pairs) {
    tried.push({ members, outcome: await trials.of(distrusting(roster, members)) });
  }
  const [best] = singles.toSorted((a, b) => a.outcome.failure - b.outcome.failure);
  const result = best && withoutCulprits(roster, tried, best.outcome);
  return result?.failing ? result : undefined;
}

function dispensable({ leader, current }: Roster): MdMember[] {
  const whole = current.filter(isRebuilt);
  return whole.filter((member) =>
    suffice(
      whole.filter((other) => other !== member),
      leader,
    ),
  );
}

function alone(member: MdMember): Roster {
  return { leader: member, current: [member], stale: [] };
}

/** A half that dropped out is better than none. One that is merely damaged still resembles it. */
async function staleHalfInstead(roster: Roster, trials: Trials): Promise<Roster | undefined> {
  const { current, stale } = roster;
  if (stale.length === 0 || current.length === 0) return undefined;
  const all = arrangementOfRoster({ ...roster, current: [...current, ...stale], stale: [] });
  if (current.some(({ device }) => isBorneOut(all, device.name))) return undefined;
  for (const member of current) if ((await trials.of(alone(member))).passed > 0) return undefined;
  const without = { ...roster, current: [], failing: current };
  return (await trials.of(without)).passed > 0 ? without : undefined;
}

/** If the sample does not tell, both layouts stay in use, for each checksum to choose from. */
async function withLayout(roster: Roster, trials: Trials): Promise<Roster> {
  const stating = (layout: number): Roster => ({ ...roster, leader: { ...roster.leader, layout } });
  const [original, alternate] = [Raid0Layout.ORIGINAL, Raid0Layout.ALTERNATE].map(stating);
  return (await better(original!, alternate!, trials)) ?? roster;
}

async function better(a: Roster, b: Roster, trials: Trials): Promise<Roster | undefined> {
  const lead = (await trials.of(a)).passed - (await trials.of(b)).passed;
  return lead === 0 ? undefined : lead > 0 ? a : b;
}

/** Parity brings a wrong member into every rebuild, but for the one that does without it. */
function withoutCulprits(roster: Roster, tried: Tried[], asItIs: Outcome): Roster {
  const [best, second] = tried.sort((a, b) => a.outcome.failure - b.outcome.failure);
  if (!best || !second) return roster;
  if (best.outcome.passed === 0 || best.outcome.failure > asItIs.failure) return roster;
  const newest = tried.find(
    ({ outcome }) => outcome.generation > asItIs.generation && outcome.failure <= asItIs.failure,
  );
  if (newest && asItIs.passed > 0) return distrusting(roster, newest.members);
  if (!isFarWorse(second.outcome, best.outcome, WIDE_FAILURE / roster.current.length)) {
    return roster;
  }
  return { ...distrusting(roster, best.members), failing: best.members };
}

/** Each member of a mirror can be read alone. One may have been mounted so, behind md's back. */
async function byHalves(roster: Roster, tried: Tried[], trials: Trials): Promise<Roster[]> {
  const [best, ...others] = tried.sort(
    ({ outcome: a }, { outcome: b }) => recencyOf(b) - recencyOf(a) || a.failure - b.failure,
  );
  if (!best || best.outcome.passed === 0) return [roster];
  const [apart, behind, failing]: [MdMember[], MdMember[], MdMember[]] = [[], [], []];
  for (const { members, outcome } of others) {
    if (outcome.passed === 0) failing.push(...members);
    else if (await trials.haveDiverged(best.outcome, outcome)) apart.push(...members);
    else if (isFarWorse(outcome, best.outcome, WIDE_FAILURE)) failing.push(...members);
    else if (recencyOf(outcome) < recencyOf(best.outcome)) behind.push(...members);
  }
  const current = roster.current.filter((member) => !apart.includes(member));
  const main = { ...distrusting({ ...roster, current }, [...behind, ...failing]), failing };
  return [main, ...apart.map(alone)];
}

/** A log holds what was synced after its commit, and before the next. */
function recencyOf({ passed, generation, found }: Outcome): number {
  if (passed === 0) return 0;
  return generation + (found[0]!.superblock.fields.logRoot ? 0.5 : 0);
}

function isFarWorse(outcome: Outcome, best: Outcome, margin: number): boolean {
  const isMany = outcome.passed === 0 || outcome.failed - best.failed >= FEW_SECTORS;
  return isMany && outcome.failure - best.failure >= margin;
}
