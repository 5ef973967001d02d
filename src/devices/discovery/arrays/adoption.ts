/** Finds the places of members that have lost their md superblocks. */
import { IntervalSet } from "../../../base/interval-set.ts";
import { LayerError } from "../../container/layer.ts";
import { windowOn } from "../../container/window.ts";
import type { Device } from "../../device.ts";
import { isBorneOut } from "../../md/agreement.ts";
import { arrangementOfRoster } from "../../md/array.ts";
import { LINEAR, MIRROR } from "../../md/level.ts";
import type { MdMember } from "../../md/member.ts";
import { isRebuilt, roleCountOf, suffice, type Roster } from "../../md/roster.ts";
import type { Candidate } from "../discoveries.ts";
import { isTwin, type Outcome, type Trials } from "./trials.ts";

const MOST_TRIALS = 64;
/** A disk in the wrong place is right here and there, where parity repeats a chunk beside zeros. */
const MOST_FAILURE = 0.5;

export interface Adoption {
  readonly stray: Candidate;
  readonly member: MdMember;
  /** Set if its place is proven, but not all that it holds. */
  readonly isStale?: boolean;
}

/** `strays` are devices that belong to no array, as far as they themselves tell. */
export async function adoptions(
  roster: Roster,
  strays: readonly Candidate[],
  trials: Trials,
): Promise<Adoption[]> {
  const offers = strays.flatMap((stray) => offersOf(stray, roster));
  if (offers.length === 0) return [];
  const { leader, current } = roster;
  const isShort = leader.level === LINEAR || !suffice(current, leader);
  const taken = isShort ? await byChecksums(roster, offers, trials) : [];
  const firstFreeRole = (): number | undefined =>
    offers.find((offer) => isFree(offer, taken))?.member.role;
  for (const offer of offers) {
    // The members of a mirror are all alike, so a stray that does not fit one role fits none.
    const isNext = leader.level !== MIRROR || offer.member.role === firstFreeRole();
    if (!isFree(offer, taken) || !isNext) continue;
    if (await fitsTheOthers(withAdopted(roster, taken), offer.member, trials)) taken.push(offer);
  }
  if (isShort || leader.level === MIRROR) return taken;
  const free = offers.filter((offer) => isFree(offer, taken));
  return [...taken, ...(await lesseningFailures(withAdopted(roster, taken), free, trials))];
}

/** A failing member bears nobody out. Then the offer counts with which more checksums pass. */
async function lesseningFailures(
  roster: Roster,
  offers: readonly Adoption[],
  trials: Trials,
): Promise<Adoption[]> {
  const asItIs = offers.length > 0 ? await trials.of(roster) : undefined;
  if (!asItIs || asItIs.failure === 0) return [];
  let best = { taken: [] as Adoption[], passed: asItIs.passed };
  for (const offer of offers.slice(0, MOST_TRIALS)) {
    const { passed } = await trials.of(withAdopted(roster, [offer]));
    if (passed <= best.passed) continue;
    const control = await trials.of(withAdopted(roster, [blanked(offer)]));
    if (passed > control.passed) best = { taken: [offer], passed };
  }
  return best.taken;
}

function blanked({ stray, member }: Adoption): Adoption {
  return { stray, member: { ...member, device: blankLike(member.device) } };
}

export function withAdopted(roster: Roster, adopted: readonly Adoption[]): Roster {
  const members = (isStale: boolean): MdMember[] =>
    adopted.filter((each) => !!each.isStale === isStale).map(({ member }) => member);
  return {
    ...roster,
    current: [...roster.current, ...members(false)],
    stale: [...members(true), ...roster.stale],
  };
}

/** The stray in each vacant role, laid out as one or another of the members is. */
function offersOf(stray: Candidate, { leader, current }: Roster): Adoption[] {
  const roles = [...Array(roleCountOf(leader)).keys()];
  const vacant = roles.filter((role) => !current.some((member) => member.role === role));
  const models = new Map<string, MdMember>();
  for (const model of [leader, ...current]) {
    for (const device of placesLike(model.device, stray)) {
      const isShort = device.size < model.dataOffset + leader.usedSize;
      // A copy that was cut short has lost a superblock that lay at its end.
      if (isShort && (model.superblockOffset < model.dataOffset || !stray.isBare)) continue;
      const dataSize = isShort
        ? model.dataSize
        : device.size - (model.device.size - model.dataSize);
      if (dataSize <= 0) continue;
      models.set(`${device.name} ${model.dataOffset}`, {
        ...model,
        device,
        dataSize: Math.max(dataSize, leader.usedSize),
        validSize: Infinity,
        badBlocks: new IntervalSet(),
        passesChecksum: true,
      });
    }
  }
  return [...models.values()].flatMap((model) =>
    vacant.map((role) => ({ stray, member: { ...model, role } })),
  );
}

/** A disk that has lost its partition table too may have had the same as the others. */
function placesLike({ placement, size }: Device, { device, isPartitioned }: Candidate): Device[] {
  const start = "offset" in placement && !isPartitioned ? placement.offset : 0;
  if (start === 0) return [device];
  return [device, windowOn(device, start, size, `${device.name}, from byte ${start}`)];
}

function isFree({ stray, member }: Adoption, taken: readonly Adoption[]): boolean {
  return taken.every((other) => other.stray !== stray && other.member.role !== member.role);
}

/** Where the array can do without it, the other members say what it must hold. */
async function fitsTheOthers(roster: Roster, member: MdMember, trials: Trials): Promise<boolean> {
  if (roster.leader.level === MIRROR) {
    // However far one half has gone on alone, it is the same btrfs device. And another is no half.
    const [own] = await trials.filesystemsOn({ ...roster, current: [member], stale: [] });
    const theirs = own ? await trials.filesystemsOn(roster) : [];
    if (own && theirs.length > 0) return theirs.some((each) => isTwin(own, each));
  }
  try {
    const arrangement = arrangementOfRoster({ ...roster, current: [...roster.current, member] });
    return isBorneOut(arrangement, member.device.name);
  } catch (error) {
    if (error instanceof LayerError) return false;
    throw error;
  }
}

/** The best way to make the array readable, if each disk in it makes more checksums pass. */
async function byChecksums(
  roster: Roster,
  offers: readonly Adoption[],
  trials: Trials,
): Promise<Adoption[]> {
  let best: { taken: Adoption[]; outcome: Outcome } | undefined;
  let count = 0;
  for (const taken of completions(roster, offers, [])) {
    const outcome = await trials.of(withAdopted(roster, taken));
    if (outcome.passed > (best?.outcome.passed ?? 0)) best = { taken, outcome };
    if (++count === MOST_TRIALS) break;
  }
  if (!best || best.outcome.failure > MOST_FAILURE) return [];
  const { taken, outcome } = best;
  for (const [index, each] of taken.entries()) {
    const control = await trials.of(withAdopted(roster, taken.with(index, blanked(each))));
    if (control.passed >= outcome.passed) return [];
  }
  return taken.map((each) => ({ ...each, isStale: outcome.failed > 0 }));
}

/** The smallest sets of offers with which the array opens. A linear one gains by each further member. */
function* completions(
  roster: Roster,
  offers: readonly Adoption[],
  taken: Adoption[],
): Generator<Adoption[]> {
  const { leader } = roster;
  const members = withAdopted(roster, taken).current.filter(isRebuilt);
  if (taken.length > 0 && suffice(members, leader)) {
    yield taken;
    if (leader.level !== LINEAR) return;
  }
  const free = offers.filter((offer) => isFree(offer, taken));
  if (!suffice([...members, ...free.map(({ member }) => member)], leader)) return;
  for (const offer of free) {
    const later = free.filter(({ member }) => member.role > offer.member.role);
    yield* completions(roster, later, [...taken, offer]);
  }
}

export function blankLike({ name, size, placement }: Device): Device {
  return { name, size, placement, read: (target) => void target.fill(0), close() {} };
}
