/** Which members of an array are up to date, as their superblocks tell. */
import { MOST_ROLES } from "./level.ts";
import { LEVELS } from "./levels.ts";
import type { MdMember } from "./member.ts";

/** A crash can come between the writes to two superblocks. */
const TOLERATED_LAG = 1;

/** The members of one history. */
export interface Roster {
  /** The one whose superblock speaks for the array. */
  readonly leader: MdMember;
  /** Of two with one role, the earlier counts. */
  readonly current: readonly MdMember[];
  /** They dropped out, or are wrong by the checksums. The latest first. */
  readonly stale: readonly MdMember[];
  /** Those that md takes for sound, and that fail checksums all over. None of them is current. */
  readonly failing?: readonly MdMember[];
  /** Whether the stretch that a reshape had in flight is likelier to have moved than not. */
  readonly hasMoved?: boolean;
}

export function roleCountOf({ memberCount, reshape }: MdMember): number {
  return Math.max(memberCount, reshape?.oldMemberCount ?? 0);
}

export function isWholeArray(members: readonly MdMember[]): boolean {
  const count = roleCountOf(members[0]!);
  return new Set(members.map(({ role }) => role).filter((role) => role < count)).size === count;
}

/** False for one that was still being rebuilt. */
export function isRebuilt({ validSize }: MdMember): boolean {
  return validSize === Infinity;
}

/** Whether these members are enough to read the array that `leader` describes. */
export function suffice(members: readonly MdMember[], leader: MdMember): boolean {
  const { reshape, memberCount } = leader;
  const roles = new Set(members.map(({ role }) => role));
  const areEnough = (count: number, layout: number): boolean =>
    count <= MOST_ROLES &&
    !!LEVELS.get(leader.level)?.suffices(
      Array.from({ length: count }, (_, role) => roles.has(role)),
      { ...leader, layout },
    );
  return (
    areEnough(memberCount, reshape?.layout ?? leader.layout) &&
    (!reshape || areEnough(reshape.oldMemberCount, leader.layout))
  );
}

/** One roster, unless parts of the array have each run without the others. */
export function rostersOf(members: readonly MdMember[]): Roster[] {
  const ranked = members.toSorted(
    (a, b) => Number(b.passesChecksum) - Number(a.passesChecksum) || b.events - a.events,
  );
  const first = rosterOf(ranked);
  const isApart = (member: MdMember): boolean =>
    first.current.length > 0 &&
    first.current.every((other) => ranWithout(member, other) && ranWithout(other, member));
  const apart = first.stale.filter(isApart);
  const others = apart.length > 0 ? rostersOf(apart) : [];
  const sides = others.filter(({ current, leader }) => suffice(current, leader));
  const taken = sides.flatMap(({ current, stale }) => [...current, ...stale]);
  return [{ ...first, stale: first.stale.filter((member) => !taken.includes(member)) }, ...sides];
}

/** The same array, with these members no longer believed. */
export function distrusting(roster: Roster, members: readonly MdMember[]): Roster {
  const current = roster.current.filter((member) => !members.includes(member));
  return { ...roster, current, stale: [...members, ...roster.stale] };
}

/** `ranked` has the most trustworthy superblock first. */
function rosterOf(ranked: readonly MdMember[]): Roster {
  const peers = ranked.filter(
    ({ events, passesChecksum }) => passesChecksum && events === ranked[0]!.events,
  );
  const isDropped = (member: MdMember): boolean =>
    peers.some((other) => disowns(other, member) && !disowns(member, other));
  const leader = peers.find((member) => !isDropped(member)) ?? ranked[0]!;
  const isCurrent = (member: MdMember): boolean =>
    member.events >= leader.events - TOLERATED_LAG && !disowns(leader, member);
  const active = ranked.filter(({ role }) => role < roleCountOf(leader));
  return {
    leader,
    current: active.filter(isCurrent).sort((a, b) => Number(isRebuilt(b)) - Number(isRebuilt(a))),
    stale: active.filter((member) => !isCurrent(member)),
  };
}

/** However small the lag in events: what was written after a member failed never reached it. */
function disowns(witness: MdMember, member: MdMember): boolean {
  const isActive = member.role < roleCountOf(member);
  return isActive && witness.passesChecksum && !(witness.roles[member.number]! < MOST_ROLES);
}

/** Whether the array had nobody in the role of `other` when it last wrote to `member`. */
function ranWithout(member: MdMember, other: MdMember): boolean {
  return member.passesChecksum && !member.roles.includes(other.role);
}
