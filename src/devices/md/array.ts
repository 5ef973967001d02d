/** Puts the members of one md array together, from as few as its level allows. */
import { displayName } from "../../base/wording.ts";
import { Layer, SECTOR, type Warn } from "../container/layer.ts";
import { mappedDevice } from "../container/mapped-device.ts";
import { windowOn } from "../container/window.ts";
import { memberIn, mostAlternatives, type Device } from "../device.ts";
import { LEVELS, type Columns } from "./levels.ts";
import type { MdMember } from "./member.ts";

const MAX_MEMBERS = 384;
/** A crash can come between the writes to two superblocks. */
const TOLERATED_LAG = 1;
const ASSEMBLE = "assemble it with: mdadm --assemble --readonly /dev/md0 MEMBER...";

export function isWholeArray(members: readonly MdMember[]): boolean {
  const { memberCount } = members[0]!;
  const roles = members.map(({ role }) => role).filter((role) => role < memberCount);
  return new Set(roles).size === memberCount;
}

export function openArray(
  members: readonly MdMember[],
  warn: Warn,
): { device: Device; description: string } {
  const ranked = members.toSorted(
    (a, b) => Number(b.passesChecksum) - Number(a.passesChecksum) || b.events - a.events,
  );
  const leader = ranked[0]!;
  const { memberCount, chunkSize } = leader;
  const level = LEVELS.get(leader.level);
  const layer = new Layer(`md ${level?.name ?? "array"}`, leader.device, warn);
  for (const member of ranked.filter((each) => !each.passesChecksum)) {
    layer.on(member.device).warn("has a superblock that fails its checksum");
  }
  if (!level) throw layer.error(`has the level ${leader.level}, which is not read; ${ASSEMBLE}`);
  if (leader.isReshaping && level.isStriped) {
    throw layer.error(`stopped in the middle of a reshape; ${ASSEMBLE}`);
  }
  layer.require(memberCount > 0 && memberCount <= MAX_MEMBERS, `it claims ${memberCount} members`);
  layer.require(
    !level.isStriped || (chunkSize > 0 && chunkSize % SECTOR === 0),
    `it claims chunks of ${chunkSize} bytes`,
  );

  const active = ranked.filter(({ role }) => role < memberCount);
  const isCurrent = (member: MdMember): boolean => member.events >= leader.events - TOLERATED_LAG;
  const used = active.filter(isCurrent).sort((a, b) => Number(isWhole(b)) - Number(isWhole(a)));
  const lagging = active.filter((member) => !isCurrent(member));
  // Old content is better than none, but worse than a mirror or parity.
  const isCovered = (): boolean =>
    level.suffices(columnsOf(used.filter(isWhole), memberCount), leader);
  while (!isCovered() && lagging.length > 0) {
    const member = lagging.shift()!;
    layer.on(member.device).warn("cannot do without this member, which is out of date");
    used.push(member);
  }

  const columns = columnsOf(used, memberCount);
  const present = `${columns.filter(Boolean).length} of ${memberCount} members`;
  if (!level.suffices(columns, leader)) {
    throw layer.error(`cannot be read from ${present}; give its other disks too`);
  }
  const stretch = level.arrange(columns, leader);
  if (!stretch) {
    throw layer.error(`has the layout ${leader.layout}, which is not read; ${ASSEMBLE}`);
  }
  const name = leader.arrayName || leader.arrayUuid;
  const leftOut = lagging.length > 0 ? `, and ${lagging.length} out of date` : "";
  const device = mappedDevice(layer, stretch.size, stretch.locate, `md array ${name}`);
  // An array without redundancy hands the choice down, to the arrays that it may be made of.
  const alternatives = level.alternatives(columns, leader) || mostAlternatives(columns);
  return {
    device: { ...device, alternatives },
    description: `${layer.kind} ${displayName(name)} (${present}${leftOut})`,
  };
}

/** False for one that was still being rebuilt. */
function isWhole({ validSize }: MdMember): boolean {
  return validSize === Infinity;
}

/** Of two members with one role, the earlier counts. */
function columnsOf(members: readonly MdMember[], count: number): Columns {
  return Array.from({ length: count }, (_, role) => {
    const member = members.find((each) => each.role === role);
    if (!member) return undefined;
    const size = Math.min(member.dataSize, member.validSize);
    // A copy that is cut short must keep its size, or the members after it would shift.
    const window = windowOn(member.device, member.dataOffset, size);
    const memberAt: Device["memberAt"] = (offset, alternative) =>
      memberIn(window, offset, alternative)?.concat(` ${role}`);
    return { ...window, size, memberAt };
  });
}
