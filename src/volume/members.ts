/** Which devices make up the filesystem, and which superblock speaks for it. */
import { formatUuid, isZeros, sameBytes } from "../base/bytes.ts";
import { StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import type { Device } from "../devices/device.ts";
import { foreignFormat } from "../devices/discovery/foreign-formats.ts";
import type { Physical } from "../ondisk/addresses.ts";
import { loadChecksum } from "../ondisk/checksum.ts";
import { REPLACEMENT_DEVID } from "../ondisk/device-items.ts";
import {
  isBlockSize,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  SuperFlag,
} from "../ondisk/superblock.ts";

export type SuperblockFault =
  "unreadable" | "zeros" | "magic" | "checksum" | "address" | "block-sizes";

export interface SuperblockCopy {
  readonly offset: Physical;
  /** The bytes as they are, also when `fault` says that they are no superblock. */
  readonly superblock: Superblock;
  readonly fault: SuperblockFault | undefined;
}

/** One device of the filesystem. */
export interface Member {
  readonly devid: number;
  readonly device: Device;
  /** The best copy on this device. */
  readonly superblock: Superblock;
  /** Every copy that the device has room for. */
  readonly copies: readonly SuperblockCopy[];
  /** Set in a split mirror. Side 0 is read, and nothing is ever taken from another. */
  readonly side?: number;
}

export interface Assembly {
  readonly superblock: Superblock;
  /** By devid; seed devices among them. */
  readonly members: ReadonlyMap<number, Member>;
  /** The UUIDs of further seeds, which no member's superblock gives. */
  readonly seedUuids?: readonly Uint8Array[];
}

export async function readSuperblockCopy(
  device: Device,
  offset: Physical,
): Promise<SuperblockCopy> {
  const bytes = new Uint8Array(SUPERBLOCK_SIZE);
  const failure = device.read(bytes, device.superblockPlaces?.get(offset) ?? offset);
  const superblock = new Superblock(failure ? bytes.fill(0) : bytes);
  return { offset, superblock, fault: failure ? "unreadable" : await faultOf(superblock, offset) };
}

export function readSuperblockCopies(device: Device): Promise<SuperblockCopy[]> {
  const offsets = device.superblockPlaces
    ? [...device.superblockPlaces.keys()]
    : SUPERBLOCK_OFFSETS.filter((offset) => offset + SUPERBLOCK_SIZE <= device.size);
  return Promise.all(offsets.map((offset) => readSuperblockCopy(device, offset)));
}

export async function faultOf(
  superblock: Superblock,
  offset: Physical,
): Promise<SuperblockFault | undefined> {
  const { bytes, fields, sectorSize, nodeSize } = superblock;
  if (!superblock.hasMagic) return isZeros(bytes) ? "zeros" : "magic";
  const checksum = await loadChecksum(fields.csumType);
  if (!checksum?.isSealed(bytes)) return "checksum";
  if (Number(fields.bytenr) !== offset) return "address";
  const sizesFit = isBlockSize(sectorSize) && isBlockSize(nodeSize) && nodeSize >= sectorSize;
  return sizesFit ? undefined : "block-sizes";
}

/** The device as a member, by its newest valid superblock; undefined if it has none. */
export function memberOf(device: Device, copies: readonly SuperblockCopy[]): Member | undefined {
  const valid = copies.filter((copy) => !copy.fault).map((copy) => copy.superblock);
  // A later copy with another UUID is left over from an earlier, larger filesystem.
  const own = valid.filter((copy) => sameBytes(copy.metadataUuid, valid[0]!.metadataUuid));
  if (own.length === 0) return undefined;
  const superblock = newest(own);
  return { devid: Number(superblock.fields.devItem.devid), device, superblock, copies };
}

/** Puts members together, in whatever order they come. */
export function assemble(candidates: readonly Member[]): Assembly {
  const sprouts = candidates.filter((member) => !member.superblock.hasFlag(SuperFlag.SEEDING));
  const leaders = (sprouts.length > 0 ? sprouts : candidates).filter(({ side }) => !side);
  const stranger = sprouts.find((member) => !isOfFilesystem(member, sprouts[0]!.superblock));
  if (stranger) throw differentFilesystems(sprouts[0]!, stranger, candidates);

  const members = new Map<number, Member>();
  for (const member of candidates.toSorted((a, b) => a.devid - b.devid)) {
    const twin = members.get(member.devid);
    if (twin) {
      throw new StartError(
        `${bothNames(twin, member)} are both device ${member.devid}, of generations ` +
          `${twin.superblock.generation} and ${member.superblock.generation}; give only one of them`,
      );
    }
    members.set(member.devid, member);
  }
  return { superblock: newest(leaders.map((member) => member.superblock)), members };
}

/** The UUIDs that the filesystem's blocks may carry, its own first. */
export function fsidsOf({ superblock, members, seedUuids = [] }: Assembly): Uint8Array[] {
  const own = [superblock, ...[...members.values()].map((member) => member.superblock)];
  // While btrfstune changes the UUID, the device item keeps the old one, as do some of the blocks.
  const isChanging = superblock.hasFlag(SuperFlag.CHANGING_FSID | SuperFlag.CHANGING_FSID_V2);
  const former = isChanging ? [superblock.fields.devItem.fsid] : [];
  return [...own.map((each) => each.metadataUuid), ...former, ...seedUuids];
}

/** False for a seed device, which keeps the UUID and generation that it had when it was frozen. */
export function isOfFilesystem(
  member: Pick<Member, "superblock">,
  superblock: Superblock,
): boolean {
  return sameBytes(member.superblock.metadataUuid, superblock.metadataUuid);
}

/** Whether it is taken for a seed, though its stored superblock does not say that it is one. */
export function hasLostSeedFlag({ superblock, copies }: Member): boolean {
  const stored = copies.find(({ offset }) => offset === Number(superblock.fields.bytenr));
  return (
    superblock.hasFlag(SuperFlag.SEEDING) &&
    stored?.fault === undefined &&
    stored?.superblock.hasFlag(SuperFlag.SEEDING) === false &&
    isOfFilesystem(stored, superblock)
  );
}

/** The target of a replace counts only once that is finished. */
export function presentDevices({ members }: Assembly): number {
  return members.size - Number(members.has(REPLACEMENT_DEVID));
}

/** A stale device missed the latest commits, so what it holds may be out of date. */
export function isStale(member: Member, superblock: Superblock): boolean {
  const isBehind = member.superblock.generation < superblock.generation;
  return isOfFilesystem(member, superblock) && (isBehind || !!member.side);
}

export function notBtrfs(device: Device): StartError {
  const name = displayName(device.name);
  if (device.size === 0) return new StartError(`${name} is empty`);
  const format = foreignFormat(device);
  return new StartError(
    format ? `${name} holds ${format}, not btrfs` : `${name} holds no valid btrfs superblock`,
  );
}

/** On a tie the first wins: an fsync records its log in a device's first copy only. */
function newest(superblocks: readonly Superblock[]): Superblock {
  const age = (a: Superblock, b: Superblock): number =>
    b.generation - a.generation || Number(a.fields.bytenr - b.fields.bytenr);
  return superblocks.toSorted(age)[0]!;
}

function differentFilesystems(a: Member, b: Member, all: readonly Member[]): StartError {
  const lacksDevices = ({ superblock }: Member): boolean =>
    superblock.fields.deviceCount > all.filter((each) => isOfFilesystem(each, superblock)).length;
  const hints = [a, b]
    .filter(lacksDevices)
    .map(
      ({ device, superblock }) =>
        `The one on ${displayName(device.name)} lacks a device. If the other was made there by mistake, ` +
        `add --fsid ${formatUuid(superblock.fields.fsid)}`,
    );
  const complaint = `${bothNames(a, b)} belong to different filesystems; give the devices of one`;
  return new StartError([complaint, ...hints].join("\n  "));
}

function bothNames(a: Member, b: Member): string {
  return `${displayName(a.device.name)} and ${displayName(b.device.name)}`;
}
