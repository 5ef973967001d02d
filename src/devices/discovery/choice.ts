/** Which of the findings are the devices of the filesystem that the user means. */
import { formatUuid } from "../../base/bytes.ts";
import { MIB } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName, formatSize } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { SuperFlag } from "../../ondisk/superblock.ts";
import type { Accident } from "../accident.ts";
import {
  describeCandidate,
  type Candidate,
  type Discoveries,
  type FilesystemCandidate,
} from "./discoveries.ts";

/** Boot and reserved partitions are no larger, and no btrfs is as small. */
const TOO_SMALL_FOR_BTRFS = 16 * MIB;
const MAX_LISTED = 40;

type Members = readonly FilesystemCandidate[];

/** Throws if there are several to choose from, or a source holds nothing that could be btrfs. */
export function chooseSpots(
  discoveries: Discoveries,
  sources: readonly string[],
  { fsid, keepsBlankDisks }: { readonly fsid?: string; readonly keepsBlankDisks?: boolean },
): Candidate[] {
  const members = chooseFilesystem(discoveries.filesystems, fsid);
  const chosen = new Set<Candidate>(members);
  const leftOut: Accident[] = [];
  for (const source of sources) {
    if (discoveries.hasFilesystemOn(source)) continue;
    const isSpare = members.length > 0 && !isMistaken(discoveries, members, source);
    const isNeedless = isSpare && isWhole(members) && !keepsBlankDisks;
    const hope = isNeedless ? undefined : lastHope(discoveries, source);
    if (hope) chosen.add(hope);
    else if (!isSpare) throw nothingIn(discoveries, source);
    else leftOut.push({ problem: problem("disk-left-out", { name: displayName(source) }) });
  }
  const rank = (candidate: Candidate): number => sources.indexOf(candidate.sources[0]!);
  const [first, ...others] = [...chosen].sort((a, b) => rank(a) - rank(b));
  return [{ ...first!, accidents: [...(first!.accidents ?? []), ...leftOut] }, ...others];
}

export function hasWholeFilesystem({ filesystems, obstacles }: Discoveries): boolean {
  return obstacles.length === 0 && groupByUuid(filesystems).some(isWhole);
}

/** Beside a whole seed, a disk may be the filesystem that grew from it. */
function isWhole(members: Members): boolean {
  const sprouts = members.filter(({ superblock }) => !superblock.hasFlag(SuperFlag.SEEDING));
  const fits = ({ superblock }: FilesystemCandidate): boolean =>
    superblock.fields.deviceCount <= members.length;
  return sprouts.length > 0 && sprouts.every(fits);
}

/**
 * A container that does not open, or another filesystem beside bare btrfs, is the user's to sort out.
 * But the disks of a stack are given by the handful, and one that is past opening must not stop the
 * others. Nor is a disk that shares an array with those of the filesystem a mistake.
 */
function isMistaken(discoveries: Discoveries, members: Members, source: string): boolean {
  const { obstacles, foreign, unknown } = discoveries;
  const own = members.flatMap(({ sources }) => sources);
  const isShared = ({ sources }: Candidate): boolean => sources.some((each) => own.includes(each));
  if ([...foreign, ...unknown].filter(isOn(source)).some(isShared)) return false;
  const isForeign = foreign.filter(isOn(source)).some(({ isBare }) => isBare);
  const isStacked = members.every(({ isPooled, cryptsetup }) => isPooled || cryptsetup);
  return (
    (obstacles.some(isOn(source)) && !isStacked) ||
    (isForeign && members.every(({ isBare }) => isBare))
  );
}

function chooseFilesystem(found: Members, fsid: string | undefined): Members {
  // What the user named one by one is taken as it is; volume/ says if it does not fit together.
  const isGiven = (each: FilesystemCandidate): boolean =>
    !!each.isBare && found.filter(isOn(each.sources[0]!)).length === 1;
  if (found.every(isGiven)) return found;

  const all = groupByUuid(found);
  if (fsid === undefined && all.length > 1 && all.some((each) => spansAll(each, found))) {
    return found;
  }
  const seeds = all.filter(([first]) => first!.superblock.hasFlag(SuperFlag.SEEDING));
  const lacksDevices = (members: Members): boolean =>
    !seeds.includes(members) && members.length < members[0]!.superblock.fields.deviceCount;
  // A sprout counts its seeds among its devices, though they have UUIDs of their own.
  const rivals = all.some(lacksDevices) ? all.filter((each) => !seeds.includes(each)) : all;
  const named = fsid === undefined ? undefined : all.find((each) => hasUuid(each, fsid));
  const members = named ?? (rivals.length === 1 ? rivals[0] : undefined);
  if (!members) {
    const opening = fsid === undefined ? "" : `none has the UUID ${displayName(fsid)}, but `;
    throw listing(
      `${opening}there are ${all.length} btrfs filesystems; choose one with --fsid UUID or --partition`,
      all.map(describeFilesystem),
    );
  }
  rejectTwins(members);
  return [...members, ...(lacksDevices(members) ? seeds.flat() : [])];
}

/** A seed that has lost its flag passes for a filesystem apart, but its sprout still counts it. */
function spansAll([first]: Members, found: Members): boolean {
  const { deviceCount, totalBytes } = first!.superblock.fields;
  const items = found.map(({ superblock }) => superblock.fields.devItem);
  return (
    Number(deviceCount) === found.length &&
    new Set(items.map(({ devid }) => devid)).size === found.length &&
    items.reduce((sum, item) => sum + item.totalBytes, 0n) === totalBytes
  );
}

function groupByUuid(found: Members): Members[] {
  const groups = new Map<string, FilesystemCandidate[]>();
  for (const each of found) {
    const uuid = formatUuid(each.superblock.metadataUuid);
    groups.set(uuid, [...(groups.get(uuid) ?? []), each]);
  }
  return [...groups.values()];
}

export function hasUuid([first]: Members, wanted: string): boolean {
  const bare = (uuid: string): string => uuid.replaceAll("-", "").toLowerCase();
  const { fields, metadataUuid } = first!.superblock;
  return [fields.fsid, metadataUuid].some((uuid) => bare(formatUuid(uuid)) === bare(wanted));
}

/** A cloned partition has the UUID and the device id of its original. */
function rejectTwins(members: Members): void {
  const devidOf = (member: FilesystemCandidate): bigint => member.superblock.fields.devItem.devid;
  for (const member of members) {
    const twins = members.filter((other) => devidOf(other) === devidOf(member));
    // One that has lost its magic may have been replaced by the other, which volume/ can tell.
    const withMagic = twins.filter(({ superblock }) => superblock.hasMagic);
    if (twins.length === 1 || withMagic.length === 1) continue;
    throw listing(
      `there are ${twins.length} copies of one btrfs device; give only one, ` +
        "or choose with --partition or --offset",
      twins.map((twin) => `generation ${twin.superblock.generation}  ${describeCandidate(twin)}`),
    );
  }
}

function describeFilesystem(members: Members): string {
  const { fields, label } = members[0]!.superblock;
  const size = formatSize(Number(fields.totalBytes));
  const places = members.map(describeCandidate).join("; ");
  return `${formatUuid(fields.fsid)}  "${displayName(label)}"  ${size}  ${places}`;
}

/** With no superblock in sight, salvage may still find tree blocks, if it is clear where to look. */
function lastHope(discoveries: Discoveries, source: string): Candidate | undefined {
  const { obstacles, foreign, unknown } = discoveries;
  if (obstacles.some(isOn(source))) return undefined;
  const bare = [...unknown, ...foreign].filter(isOn(source)).find(({ isBare }) => isBare);
  const hopes = hopesOn(discoveries, source);
  const chosen = foreign.filter(isOn(source)).filter(({ surroundings }) => surroundings?.isChosen);
  const only = hopes.length > 0 ? hopes : chosen;
  const likely = unknown.filter(isOn(source)).find(({ isLikely }) => isLikely);
  return likely ?? bare ?? (only.length === 1 ? only[0] : undefined);
}

function hopesOn({ unknown }: Discoveries, source: string): Candidate[] {
  return unknown.filter(isOn(source)).filter(({ device }) => device.size > TOO_SMALL_FOR_BTRFS);
}

function nothingIn(discoveries: Discoveries, source: string): StartError {
  const obstacles = discoveries.obstacles.filter(isOn(source)).map(({ message }) => message);
  const foreign = discoveries.foreign.filter(isOn(source));
  const unknown = discoveries.unknown.filter(isOn(source));
  const contents = [
    ...obstacles,
    ...foreign.map((candidate) => `${describeCandidate(candidate)} holds ${candidate.format}`),
    ...unknown.map(
      (candidate) => `${describeCandidate(candidate)} holds nothing that is recognised`,
    ),
  ];
  if (contents.length === 1 && obstacles.length === 1) return new StartError(obstacles[0]);
  const advice = [...hopesOn(discoveries, source), ...foreign].some(
    ({ isPartitioned }) => isPartitioned,
  )
    ? "; --partition names one to scan for its remains"
    : "";
  return listing(`no btrfs was found in ${displayName(source)}${advice}`, contents);
}

function isOn(source: string): (finding: Pick<Candidate, "sources">) => boolean {
  return ({ sources }) => sources.includes(source);
}

function listing(complaint: string, lines: readonly string[]): StartError {
  const rest = lines.length > MAX_LISTED ? [`and ${lines.length - MAX_LISTED} more`] : [];
  return new StartError([complaint, ...lines.slice(0, MAX_LISTED), ...rest].join("\n  "));
}
