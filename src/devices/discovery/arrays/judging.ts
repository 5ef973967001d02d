/** What md cannot know: which of two members that disagree is right, and what it never recorded. */
import { membersDiffer } from "../../md/agreement.ts";
import { arrangementOfRoster } from "../../md/array.ts";
import { MIRROR, STRIPE_SET } from "../../md/level.ts";
import { Raid0Layout } from "../../md/levels.ts";
import type { MdMember } from "../../md/member.ts";
import { distrusting, isRebuilt, suffice, type Roster } from "../../md/roster.ts";
import type { Outcome, Trials } from "./trials.ts";

/** A member fails all over if this part of what it holds does, and it is more than a few sectors. */
const WIDE_FAILURE = 0.1;
const FEW_SECTORS = 8;

/** What came of doing without a member, or with a mirror, of reading that alone. */
interface Tried {
  readonly member: MdMember;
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
    tried.push({ member, outcome: await trials.of(candidates[index]!) });
  }
  return level === MIRROR
    ? byHalves(roster, tried, trials)
    : [withoutCulprit(roster, tried, asItIs)];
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
function withoutCulprit(roster: Roster, tried: Tried[], asItIs: Outcome): Roster {
  const [best, second] = tried.sort((a, b) => a.outcome.failure - b.outcome.failure);
  if (!best || !second) return roster;
  if (best.outcome.passed === 0 || best.outcome.failure > asItIs.failure) return roster;
  const newest = tried.find(
    ({ outcome }) => outcome.generation > asItIs.generation && outcome.failure <= asItIs.failure,
  );
  if (newest && asItIs.passed > 0) return distrusting(roster, [newest.member]);
  if (!isFarWorse(second.outcome, best.outcome, WIDE_FAILURE / roster.current.length)) {
    return roster;
  }
  return { ...distrusting(roster, [best.member]), failing: [best.member] };
}

/** Each member of a mirror can be read alone. One may have been mounted so, behind md's back. */
async function byHalves(roster: Roster, tried: Tried[], trials: Trials): Promise<Roster[]> {
  const generationOf = ({ passed, generation }: Outcome): number => (passed > 0 ? generation : 0);
  const [best, ...others] = tried.sort(
    ({ outcome: a }, { outcome: b }) => generationOf(b) - generationOf(a) || a.failure - b.failure,
  );
  if (!best || best.outcome.passed === 0) return [roster];

  const { syncedSize = Infinity, usedSize } = roster.leader;
  // A crash can come between the writes of one btrfs superblock to two members.
  const toleratedLag = syncedSize < usedSize ? 1 : 0;
  const [apart, behind, failing]: [MdMember[], MdMember[], MdMember[]] = [[], [], []];
  for (const { member, outcome } of others) {
    if (outcome.passed === 0) failing.push(member);
    else if (await trials.haveDiverged(best.outcome, outcome)) apart.push(member);
    else if (isFarWorse(outcome, best.outcome, WIDE_FAILURE)) failing.push(member);
    else if (outcome.generation < best.outcome.generation - toleratedLag) behind.push(member);
  }
  const newest = best.outcome.generation;
  const isNewest = (member: MdMember): boolean =>
    tried.some((each) => each.member === member && each.outcome.generation === newest);
  const current = roster.current
    .filter((member) => !apart.includes(member))
    .sort((a, b) => Number(isNewest(b)) - Number(isNewest(a)));
  const main = { ...distrusting({ ...roster, current }, [...behind, ...failing]), failing };
  return [main, ...apart.map(alone)];
}

function isFarWorse(outcome: Outcome, best: Outcome, margin: number): boolean {
  const isMany = outcome.passed === 0 || outcome.failed - best.failed >= FEW_SECTORS;
  return isMany && outcome.failure - best.failure >= margin;
}
