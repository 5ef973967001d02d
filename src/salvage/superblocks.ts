/** The first rung: which superblock speaks for each device. */
import { formatUuid, sameBytes, viewOf } from "../base/bytes.ts";
import { StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import type { Device } from "../devices/device.ts";
import { CHECKSUM_FIELD_SIZE, CHECKSUM_TYPES, loadChecksum } from "../ondisk/checksum.ts";
import type { devItem } from "../ondisk/device-items.ts";
import type { InputOf, ValueOf } from "../ondisk/layout.ts";
import {
  MAGIC,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  superblockLayout,
  SuperFlag,
} from "../ondisk/superblock.ts";
import {
  faultOf,
  memberOf,
  readSuperblockCopies,
  type Member,
  type SuperblockCopy,
} from "../volume/members.ts";
import { BitSearch } from "./copies/bit-search.ts";
import type { OpenContext } from "./open-context.ts";

/** A device with no superblock of the filesystem that is wanted. */
export interface Stranger {
  readonly device: Device;
  readonly copies: readonly SuperblockCopy[];
}

export interface DeviceSuperblocks {
  readonly members: Member[];
  readonly strangers: Stranger[];
}

export async function readSuperblocks(
  devices: readonly Device[],
  context: OpenContext,
): Promise<DeviceSuperblocks> {
  const superblocks: DeviceSuperblocks = { members: [], strangers: [] };
  for (const device of devices) {
    const copies = await readSuperblockCopies(device);
    const member = await bestMember(device, copies, context);
    if (member) superblocks.members.push({ ...member, copies });
    else superblocks.strangers.push({ device, copies });
  }
  // A seed has a UUID of its own, so one member that fits vouches for the others.
  const { fsid } = context.choices;
  if (superblocks.members.some(({ superblock }) => hasFsid(superblock, fsid))) return superblocks;
  return { members: [], strangers: [...superblocks.strangers, ...superblocks.members] };
}

/** Where the named filesystem lacks devices, one of another may have been its own until a mkfs. */
export function withoutReformatted(
  members: readonly Member[],
  strangers: readonly Stranger[],
  fsid: string | undefined,
): DeviceSuperblocks {
  const own = members.filter(
    ({ superblock }) => hasFsid(superblock, fsid) || superblock.hasFlag(SuperFlag.SEEDING),
  );
  const hasRoom = own.some(({ superblock }) => superblock.fields.deviceCount > own.length);
  if (!hasRoom) return { members: [...members], strangers: [...strangers] };
  return {
    members: own,
    strangers: [...strangers, ...members.filter((each) => !own.includes(each))],
  };
}

/** Whether a UUID is the one that the user named, in full or by its start. */
export function isNamedBy(uuid: Uint8Array, text: string): boolean {
  const digits = (spelling: string): string => spelling.replaceAll("-", "").toLowerCase();
  return digits(formatUuid(uuid)).startsWith(digits(text));
}

/** A superblock with some fields changed, and a right checksum. */
export async function superblockWith(
  original: Uint8Array,
  changes: InputOf<typeof superblockLayout>,
): Promise<Superblock> {
  const bytes = new Uint8Array(original);
  superblockLayout.write(viewOf(bytes), 0, changes);
  (await loadChecksum(superblockLayout.csumType.get(viewOf(bytes), 0)))?.seal(bytes);
  return new Superblock(bytes);
}

/** What a device that lost its superblocks would have had. A seed has a UUID of its own. */
export function superblockFor(
  leader: Superblock,
  item: ValueOf<typeof devItem>,
): Promise<Superblock> {
  const { fsid } = item;
  const asSeed = { fsid, metadataUuid: fsid, flags: leader.fields.flags | SuperFlag.SEEDING };
  return superblockWith(leader.bytes, {
    devItem: item,
    ...(sameBytes(fsid, leader.metadataUuid) ? {} : asSeed),
  });
}

async function bestMember(
  device: Device,
  copies: readonly SuperblockCopy[],
  context: OpenContext,
): Promise<Member | undefined> {
  const { superblock: chosen, salvage, fsid } = context.choices;
  const name = displayName(device.name);
  const allowed = chosen === undefined ? copies : chosenCopy(name, copies, chosen);
  const usable =
    salvage === false
      ? allowed
      : await Promise.all(allowed.map((copy) => corrected(copy, context)));
  const wanted = usable.filter(({ fault, superblock }) => !fault && hasFsid(superblock, fsid));
  const member = memberOf(device, wanted) ?? memberOf(device, usable);
  if (!member && chosen !== undefined) {
    throw new StartError(`superblock ${chosen} of ${name} is not valid; try without choosing one`);
  }
  const used = usable.findIndex(({ superblock }) => superblock === member?.superblock);
  if (member && allowed[used]!.fault) {
    const damage = allowed[used]!.fault === "magic" ? "its magic erased" : "one flipped bit";
    context.notify(`the superblock of ${name} has ${damage}, which was put right in memory`);
  } else if (member && allowed[0]!.fault) {
    context.notify(`the first superblock of ${name} is damaged, so a spare copy is used`);
  }
  return member;
}

function chosenCopy(
  name: string,
  copies: readonly SuperblockCopy[],
  number: number,
): SuperblockCopy[] {
  const copy = copies.find(({ offset }) => offset === SUPERBLOCK_OFFSETS[number]);
  if (!copy) throw new StartError(`${name} has no superblock ${number}`);
  return [copy];
}

/** wipefs erases only the magic, and the checksum proves that the rest is as it was. */
async function corrected(copy: SuperblockCopy, { task }: OpenContext): Promise<SuperblockCopy> {
  const { offset, fault } = copy;
  if (fault !== "magic" && fault !== "checksum") return copy;
  let bytes: Uint8Array | undefined = new Uint8Array(copy.superblock.bytes);
  superblockLayout.magic.write(viewOf(bytes), 0, MAGIC);
  if (fault === "checksum") {
    const { csumType } = copy.superblock.fields;
    const checksum = await loadChecksum(csumType < CHECKSUM_TYPES.length ? csumType : 0);
    bytes = new BitSearch(checksum!, task).correct(bytes, () => [
      [CHECKSUM_FIELD_SIZE, SUPERBLOCK_SIZE],
    ]);
  }
  const superblock = bytes && new Superblock(bytes);
  return superblock && !(await faultOf(superblock, offset))
    ? { offset, superblock, fault: undefined }
    : copy;
}

function hasFsid({ fields, metadataUuid }: Superblock, text: string | undefined): boolean {
  return text === undefined || isNamedBy(fields.fsid, text) || isNamedBy(metadataUuid, text);
}
