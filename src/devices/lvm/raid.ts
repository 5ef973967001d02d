/**
 * A raid volume is an md array. Each leg is a volume, and has its superblock in a second one, its
 * rmeta. LVM's metadata says what the array is meant to be, and the superblocks what it is.
 */
import { IntervalSet } from "../../base/interval-set.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { bytes, layout, u32, type ValueOf } from "../../ondisk/layout.ts";
import type { Accident } from "../accident.ts";
import { stretchOf } from "../container/arrangements.ts";
import { le64 } from "../container/fields.ts";
import { SECTOR, structureAt } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { namesOf, openArray } from "../md/array.ts";
import type { MdMember } from "../md/member.ts";
import { rostersOf, type Roster } from "../md/roster.ts";
import type { Section } from "./metadata-text.ts";
import { typeOf, type Parts, type SegmentReader } from "./segment.ts";

const RAID_MAGIC = 0x64526d44;
const HAS_EXTENSION = 1;
const Flag = { RESHAPING: 1, BACKWARD: 2 };
const MAX_LEGS = 64;
const NEAR_COPIES = 0x100;
/** Further behind any superblock than a crash can leave a leg. */
const NEVER_WRITTEN = -2;

/** Offsets and sizes count sectors. An offset of all ones says that the work is done. */
export const raidSuperblock = layout({
  magic: u32,
  features: u32,
  legCount: u32,
  role: u32,
  events: le64,
  failedLegs: bytes(MAX_LEGS / 8),
  recoveryOffset: le64,
  resyncOffset: le64,
  level: u32,
  layout: u32,
  chunkSize: u32,
  // The extension, which is zeros without its feature.
  flags: u32,
  reshapePosition: le64,
  newLevel: u32,
  newLayout: u32,
  newChunkSize: u32,
  addedLegs: u32,
  arraySize: le64,
  dataOffset: le64,
  newDataOffset: le64,
  legSize: le64,
  moreFailedLegs: bytes(24),
  incompatible: u32,
});

type RaidSuperblock = ValueOf<typeof raidSuperblock>;

/** The level and the layout of each type, as md numbers them. */
export const RAID_TYPES: ReadonlyMap<string, readonly [level: number, layout: number]> = new Map([
  ["raid0", [0, 0]],
  ["raid0_meta", [0, 0]],
  ["raid1", [1, 0]],
  ["raid10", [10, NEAR_COPIES + 2]],
  ["raid10_near", [10, NEAR_COPIES + 2]],
  ["raid4", [5, 4]],
  ["raid5", [5, 2]],
  ["raid5_la", [5, 0]],
  ["raid5_ra", [5, 1]],
  ["raid5_ls", [5, 2]],
  ["raid5_rs", [5, 3]],
  ["raid5_n", [5, 5]],
  ["raid6", [6, 8]],
  ["raid6_zr", [6, 8]],
  ["raid6_nr", [6, 9]],
  ["raid6_nc", [6, 10]],
  ["raid6_n_6", [6, 5]],
  ["raid6_la_6", [6, 16]],
  ["raid6_ra_6", [6, 17]],
  ["raid6_ls_6", [6, 18]],
  ["raid6_rs_6", [6, 19]],
]);

interface Leg {
  readonly role: number;
  readonly image: Device;
  /** Undefined if it is lost, or the leg is new. */
  readonly superblock: RaidSuperblock | undefined;
}

export const readRaid: SegmentReader = (segment, size, parts) => {
  const members = raidMembers(segment, parts);
  if (members.length === 0) return undefined;
  const [roster, ...rivals] = parts.roster ? [parts.roster] : rostersOf(members);
  const { device } = openArray(roster!, parts.warn);
  if (rivals.length > 0) parts.report(splitOf([roster!, ...rivals], parts.name));
  for (const accident of device.accidents ?? []) parts.report(accident);
  // A volume is made larger before its reshape, and the array after it.
  return {
    ...stretchOf(device, 0, Math.min(size, device.size)),
    alternatives: device.alternatives,
  };
};

/** For a volume that is part of another, where no btrfs tells its sides apart. */
function splitOf(rosters: readonly Roster[], volume: string): Accident {
  const name = `LVM volume ${displayName(volume)}`;
  const sides = rosters.map(({ current }) => ({ names: namesOf(current) }));
  return {
    problem: problem("array-split", { name, sides }),
    doubt: `only one side of ${name} is read`,
  };
}

/** The legs that are at hand, as md would have them. */
export function raidMembers(segment: Section, parts: Parts): MdMember[] {
  const { layer } = parts;
  const { legs, legCount } = readLegs(segment, parts);
  const [newest] = legs.flatMap((leg) => leg.superblock ?? []).sort((a, b) => b.events - a.events);
  if (newest?.incompatible) {
    throw layer.error(`has the raid features ${newest.incompatible}, which are not read`);
  }
  const [level, layout] = RAID_TYPES.get(typeOf(segment))!;
  const stated = { level, layout, chunkSize: segment.count("stripe_size", 0), legCount };
  const shape = newest && level > 1 ? newest : stated;
  const reshapeSpace = segment.count("reshape_count", 0) * parts.extentSize;
  const dataOffset = (newest?.dataOffset ?? 0) * SECTOR;
  // Linux never clears the mark of a failure, so it counts only against a leg that has other events.
  const rolesBy = ({ failedLegs, events }: RaidSuperblock): number[] =>
    Array.from({ length: legCount }, (_, role) => {
      const isMarked = failedLegs[role >>> 3]! & (1 << (role & 7));
      const own = legs.find((leg) => leg.role === role)?.superblock;
      return isMarked && own?.events !== events ? Infinity : role;
    });

  return legs.map(({ role, image, superblock }) => ({
    device: image,
    isLvm: true,
    arrayName: parts.name,
    arrayUuid: parts.name,
    level: shape.level,
    layout: shape.layout,
    chunkSize: shape.chunkSize * SECTOR,
    memberCount: shape.legCount,
    number: role,
    role,
    roles: superblock ? rolesBy(superblock).with(role, role) : [...Array(legCount).keys()],
    events: superblock?.events ?? (newest ? NEVER_WRITTEN : 0),
    updated: 0,
    superblockOffset: 0,
    dataOffset,
    dataSize: image.size - dataOffset,
    usedSize: Math.max(image.size - reshapeSpace, 0),
    syncedSize: progressOf(newest?.resyncOffset, image),
    validSize: progressOf(superblock?.recoveryOffset, image),
    badBlocks: new IntervalSet(),
    reshape: newest && reshapeOf(newest),
    features: 0,
    passesChecksum: true,
  }));
}

function readLegs(segment: Section, parts: Parts): { legs: Leg[]; legCount: number } {
  const hasMeta = segment.has("raids");
  const names = segment.list(hasMeta ? "raids" : "raid0_lvs").map(String);
  const legCount = hasMeta ? names.length / 2 : names.length;
  parts.layer.require(
    Number.isInteger(legCount) && legCount > 0 && legCount <= MAX_LEGS,
    "a segment miscounts its legs",
  );
  const legs = [];
  for (let role = 0; role < legCount; role++) {
    const name = names[hasMeta ? 2 * role + 1 : role]!;
    const image = parts.dispensable(name);
    if (!image) continue;
    const isNew = parts.metadata.volume(name).list("status").includes("REBUILD");
    const hasSuperblock = hasMeta && !isNew && !typeOf(segment).startsWith("raid0");
    const meta = hasSuperblock ? parts.dispensable(names[2 * role]!) : undefined;
    const superblock = meta && readSuperblock(meta);
    if (meta && !superblock) parts.layer.warn(`has no superblock for its leg ${displayName(name)}`);
    legs.push({ role, image, superblock });
  }
  return { legs, legCount };
}

function readSuperblock(meta: Device): RaidSuperblock | undefined {
  const found = structureAt(meta, 0, raidSuperblock);
  if (found?.magic !== RAID_MAGIC) return undefined;
  return found.features & HAS_EXTENSION
    ? found
    : { ...found, flags: 0, dataOffset: 0, incompatible: 0 };
}

function progressOf(sectors: number | undefined, image: Device): number {
  return sectors !== undefined && sectors * SECTOR < image.size ? sectors * SECTOR : Infinity;
}

function reshapeOf(superblock: RaidSuperblock): MdMember["reshape"] {
  const { flags, legCount, addedLegs, dataOffset, newDataOffset } = superblock;
  if (!(flags & Flag.RESHAPING)) return undefined;
  return {
    position: superblock.reshapePosition * SECTOR,
    isBackward: !!(flags & Flag.BACKWARD),
    oldMemberCount: legCount - (addedLegs | 0),
    layout: superblock.newLayout,
    chunkSize: superblock.newChunkSize * SECTOR,
    dataShift: (newDataOffset - dataOffset) * SECTOR,
  };
}
