/** Puts the members of one md array together, from as few as its level allows. */
import { IntervalSet } from "../../base/interval-set.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../accident.ts";
import { endToEnd, stretchOf } from "../container/arrangements.ts";
import { Layer, type Warn } from "../container/layer.ts";
import { mappedDevice } from "../container/mapped-device.ts";
import { windowOn } from "../container/window.ts";
import type { Device } from "../device.ts";
import { arrangedDevice, arrangementOf, requireMemberCount } from "./array-device.ts";
import { MIRROR, type ArrayGeometry } from "./level.ts";
import { LEVELS } from "./levels.ts";
import { MdFeature, type MdMember } from "./member.ts";
import { reshaped, type Shape } from "./reshape.ts";
import { isRebuilt, roleCountOf, suffice, type Roster } from "./roster.ts";
import type { Arrangement, Column, Columns } from "./ways.ts";

export function openArray(roster: Roster, warn: Warn): { device: Device; description: string } {
  const { leader, current, stale, failing = [] } = roster;
  const layer = layerOf(leader, warn);
  for (const member of [...current, ...stale].filter((each) => !each.passesChecksum)) {
    layer.on(member.device).warn("has a superblock that fails its checksum");
  }
  const arrangement = arrangementOfRoster(roster);
  const members = current.map(({ device }) => device);
  const device = arrangedDevice(layer, arrangement, members, arrayNameOf(leader));
  const behind = stale.filter((member) => !failing.includes(member));
  const state = [
    `${new Set(current.map(({ role }) => role)).size} of ${roleCountOf(leader)} members`,
    ...(behind.length > 0 ? [`${behind.length} out of date`] : []),
    ...(failing.length > 0 ? [`${failing.length} failing`] : []),
  ].join(behind.length > 0 && failing.length > 0 ? ", " : ", and ");
  return {
    device: { ...device, accidents: accidentsOf(roster, device) },
    description: `${layer.kind} ${displayName(leader.arrayName || leader.arrayUuid)} (${state})`,
  };
}

/** Throws if the array cannot be read. */
export function arrangementOfRoster(roster: Roster): Arrangement {
  const { leader } = roster;
  const layer = layerOf(leader, () => {});
  if (leader.features >= MdFeature.FIRST_UNKNOWN) throw layer.error("uses an unknown feature");
  const count = roleCountOf(leader);
  requireMemberCount(layer, count);
  return leader.reshape && LEVELS.get(leader.level)?.isStriped
    ? halfReshaped(layer, roster)
    : arrangementOf(layer, leader, columnsOf(layer, roster, count, false));
}

export function arrayNameOf({ arrayName, arrayUuid, isLvm }: MdMember): string {
  return `${isLvm ? "LVM volume" : "md array"} ${arrayName || arrayUuid}`;
}

export function namesOf(members: readonly MdMember[]): string {
  return members.map(({ device }) => displayName(device.name)).join(" and ");
}

function layerOf(member: MdMember, warn: Warn): Layer {
  const kind = `md ${LEVELS.get(member.level)?.name ?? "array"}`;
  return new Layer(member.isLvm ? arrayNameOf(member) : kind, member.device, warn);
}

function halfReshaped(layer: Layer, roster: Roster): Arrangement {
  const { leader, current, hasMoved = false } = roster;
  const { oldMemberCount, layout, chunkSize, position, isBackward } = leader.reshape!;
  const shapeOf = (geometry: ArrayGeometry, count: number, isNew: boolean): Shape => {
    requireMemberCount(layer, count);
    const columns = columnsOf(layer, roster, count, isNew);
    return { ...geometry, arrangement: arrangementOf(layer, geometry, columns) };
  };
  const room = current.map(({ reshape }) => (reshape?.dataShift ?? 0) * (isBackward ? 1 : -1));
  return reshaped(
    shapeOf(leader, oldMemberCount, false),
    shapeOf({ ...leader, layout, chunkSize }, leader.memberCount, true),
    { position, isBackward, headroom: Math.min(...room), hasMoved },
  );
}

/** `isNew` asks for the data areas that a reshape leads to. */
function columnsOf(layer: Layer, roster: Roster, count: number, isNew: boolean): Columns {
  return Array.from({ length: count }, (_, role) => {
    const [own, old] = [roster.current, roster.stale].map((members) => {
      const member = members.find((each) => each.role === role);
      return member && columnOf(member, isNew);
    });
    if (!old || old.size <= (own?.size ?? 0)) return own;
    const stale = new IntervalSet([...(own?.stale ?? []), [own?.size ?? 0, old.size]]);
    if (!own) return { ...old, stale };
    // The member that dropped out has the rest of what its successor had yet to be given.
    const rest = stretchOf(old, own.size, old.size - own.size);
    const { size, locate } = endToEnd([stretchOf(own, 0, own.size), rest]);
    return { ...mappedDevice(layer, size, locate, own.name), stale };
  });
}

function columnOf(member: MdMember, isNew: boolean): Column {
  const start = member.dataOffset + (isNew ? (member.reshape?.dataShift ?? 0) : 0);
  const room = member.dataOffset + member.dataSize - start;
  // A member that is rebuilt by a reshape is filled in the new shape alone.
  const validSize = member.reshape && !isNew && !isRebuilt(member) ? 0 : member.validSize;
  const size = Math.max(Math.min(room, validSize), 0);
  const bad = [...member.badBlocks.within(start, start + size)];
  const stale = new IntervalSet(bad.map(([from, to]) => [from - start, to - start]));
  // A copy that is cut short must keep its size, or the members after it would shift.
  return { ...windowOn(member.device, start, size), size, stale };
}

function accidentsOf({ leader, current, stale, failing = [] }: Roster, array: Device): Accident[] {
  const accidents: Accident[] = [];
  const name = displayName(array.name);
  const behind = stale.filter((member) => !failing.includes(member));
  const present = new Set(current.map(({ role }) => role)).size;
  const total = roleCountOf(leader);
  if (present + stale.length < total) {
    accidents.push({ problem: problem("array-degraded", { name, present, total }) });
  }
  for (const member of failing) {
    const facts = { name, members: namesOf([member]) };
    accidents.push({
      problem: problem("array-member-failing", facts),
      explains: ["array-member-wrong"],
    });
  }
  if (behind.length > 0) {
    const isNeeded = !suffice(current.filter(isRebuilt), leader);
    const id = isNeeded ? "array-member-needed" : "array-member-stale";
    accidents.push({
      problem: problem(id, { name, members: namesOf(behind) }),
      explains: isNeeded ? "all" : [],
    });
  }
  for (const { device, badBlocks } of current.filter((each) => !each.badBlocks.isEmpty)) {
    const facts = { member: displayName(device.name), bytes: badBlocks.total };
    accidents.push({ problem: problem("array-bad-blocks", facts) });
  }
  if (leader.reshape && leader.level !== MIRROR) {
    const facts = { name, position: leader.reshape.position, size: array.size };
    accidents.push({ problem: problem("array-reshaping", facts) });
  }
  if (leader.features & MdFeature.JOURNAL && leader.syncedSize! < leader.usedSize) {
    const doubt = "the md array's journal may hold later writes";
    accidents.push({ problem: problem("array-journal", { name }), doubt });
  }
  return accidents;
}
