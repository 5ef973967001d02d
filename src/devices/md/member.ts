/** The superblock of a Linux software RAID member, in the formats 0.90, 1.0, 1.1 and 1.2. */
import { toText } from "../../base/byte-string.ts";
import { formatUuid, viewOf } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { KIB, roundDown, TWO_32 } from "../../base/numbers.ts";
import { bytes, layout, u16, u32, u8, uuid, type ValueOf } from "../../ondisk/layout.ts";
import { le64, text } from "../container/fields.ts";
import { bytesAt, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { readBadBlocks } from "./bad-blocks.ts";
import type { ArrayGeometry } from "./level.ts";

export const MD_MAGIC = 0xa92b4efc;
const SUPERBLOCK_SIZE = 4 * KIB;
export const OLD_RESERVED_SIZE = 64 * KIB;
const OLD_RESHAPING_MINOR = 91;
const OLD_MOST_DEVICES = 27;
const OLD_DESCRIPTOR_SIZE = 128;
const OLD_CLEAN = 1;
const OldState = { FAULTY: 1, IN_SYNC: 4 };
export const MdFeature = {
  RECOVERING: 2,
  RESHAPING: 4,
  BAD_BLOCKS: 8,
  BACKWARD: 32,
  NEW_OFFSET: 64,
  JOURNAL: 512,
  RAID0_LAYOUT: 4096,
  FIRST_UNKNOWN: 8192,
};
const ROLE_SIZE = 2;
/** The bits of a time above these count microseconds. */
const SECONDS_LIMIT = 2 ** 8;

/** Format 1. Offsets and sizes count sectors. A role for each device number follows. */
export const mdSuperblock = layout({
  magic: u32,
  majorVersion: u32,
  features: u32,
  padding: u32,
  arrayUuid: uuid,
  name: text(32),
  created: le64,
  level: u32,
  layout: u32,
  usedSize: le64,
  chunkSize: u32,
  memberCount: u32,
  bitmapOffset: u32,
  newLevel: u32,
  reshapePosition: le64,
  addedMembers: u32,
  newLayout: u32,
  newChunkSize: u32,
  dataShift: u32,
  dataOffset: le64,
  dataSize: le64,
  ownOffset: le64,
  recoveryOffset: le64,
  deviceNumber: u32,
  correctedReads: u32,
  deviceUuid: uuid,
  flags: u8,
  badBlockShift: u8,
  badBlockSectors: u16,
  badBlockOffset: u32,
  updatedLow: u32,
  updatedHigh: u32,
  events: le64,
  resyncOffset: le64,
  checksum: u32,
  roleCount: u32,
  reserved: bytes(32),
});

export const oldMdDescriptor = layout({
  number: u32,
  major: u32,
  minor: u32,
  role: u32,
  state: u32,
});

/** Format 0.90, in the byte order of the machine that wrote it. */
export const oldMdSuperblock = layout({
  magic: u32,
  majorVersion: u32,
  minorVersion: u32,
  patchAndWords: bytes(8),
  uuidStart: bytes(4),
  created: u32,
  level: u32,
  usedKib: u32,
  deviceCount: u32,
  memberCount: u32,
  minor: u32,
  notPersistent: u32,
  uuidRest: bytes(12),
  reserved: bytes(64),
  updated: u32,
  state: u32,
  counts: bytes(16),
  checksum: u32,
  eventsFirst: u32,
  eventsSecond: u32,
  checkpointFirst: u32,
  checkpointSecond: u32,
  resyncOffset: u32,
  reshapeFirst: u32,
  reshapeSecond: u32,
  newLevel: u32,
  addedMembers: u32,
  newLayout: u32,
  newChunkSize: u32,
  reservedState: bytes(56),
  layout: u32,
  chunkSize: u32,
  reservedPersonality: bytes(248),
  descriptors: bytes(OLD_MOST_DEVICES * OLD_DESCRIPTOR_SIZE),
  own: oldMdDescriptor,
});

/** What an array was on its way to. Its level stays: md changes that before or after, in no time. */
export interface Reshape {
  readonly position: number;
  readonly isBackward: boolean;
  readonly oldMemberCount: number;
  readonly layout: number;
  readonly chunkSize: number;
  /** How far this member's data area moves. */
  readonly dataShift: number;
}

/** Sizes and offsets count bytes. */
export interface MdMember extends ArrayGeometry {
  readonly device: Device;
  readonly arrayUuid: string;
  readonly arrayName: string;
  /** Set for a leg of an LVM raid volume, which has that volume's name. */
  readonly isLvm?: boolean;
  /** In a reshape, the number that it leads to. */
  readonly memberCount: number;
  /** Its index in `roles`, which it keeps for as long as it is in the array. */
  readonly number: number;
  /** Its place in the array; past the last for a spare or a failed member. */
  readonly role: number;
  /** The role of each device, as far as this one has heard. */
  readonly roles: readonly number[];
  /** Rises with each change of the array's state, so a member that dropped out lags. */
  readonly events: number;
  /** When the superblock was written, in seconds since 1970. */
  readonly updated: number;
  readonly superblockOffset: number;
  readonly dataOffset: number;
  readonly dataSize: number;
  /** How far a rebuild of this member came; Infinity if none was under way. */
  readonly validSize: number;
  /** Where writes have failed, as offsets in the device. */
  readonly badBlocks: IntervalSet;
  readonly reshape?: Reshape;
  /** Those of format 1, as `MdFeature` names them. */
  readonly features: number;
  readonly passesChecksum: boolean;
}

export function readMdMember(device: Device): MdMember | undefined {
  const nearEnd = roundDown(device.size - 8 * KIB, 4 * KIB);
  for (const offset of [4 * KIB, 0, nearEnd]) {
    const member = readFormat1(device, offset);
    if (member?.superblockOffset === offset) return member;
  }
  return readFormat090(device, roundDown(device.size, OLD_RESERVED_SIZE) - OLD_RESERVED_SIZE);
}

/** Wherever it lies; `superblockOffset` is where it claims to. */
export function readFormat1(device: Device, offset: number): MdMember | undefined {
  const block = bytesAt(device, offset, SUPERBLOCK_SIZE);
  if (block?.readUInt32LE(0) !== MD_MAGIC) return undefined;
  const fields = mdSuperblock.read(viewOf(block), 0);
  if (fields.majorVersion !== 1) return undefined;
  const roleOffset = (number: number): number => mdSuperblock.byteLength + number * ROLE_SIZE;
  const end = Math.min(roleOffset(fields.roleCount), block.length);
  const roles = [];
  for (let at = roleOffset(0); at < end; at += ROLE_SIZE) roles.push(block.readUInt16LE(at));
  const has = (feature: number): boolean => (fields.features & feature) !== 0;
  const added = fields.addedMembers | 0;
  const reshape = {
    position: fields.reshapePosition * SECTOR,
    isBackward: added < 0 || (added === 0 && has(MdFeature.BACKWARD)),
    oldMemberCount: fields.memberCount - added,
    layout: fields.newLayout,
    chunkSize: fields.newChunkSize * SECTOR,
    dataShift: has(MdFeature.NEW_OFFSET) ? (fields.dataShift | 0) * SECTOR : 0,
  };
  const listAt = offset + (fields.badBlockOffset | 0) * SECTOR;
  return {
    device,
    arrayUuid: formatUuid(fields.arrayUuid),
    arrayName: toText(fields.name),
    level: fields.level | 0,
    layout: fields.level === 0 && !has(MdFeature.RAID0_LAYOUT) ? 0 : fields.layout,
    chunkSize: fields.chunkSize * SECTOR,
    memberCount: fields.memberCount,
    number: fields.deviceNumber,
    role: roles[fields.deviceNumber] ?? Infinity,
    roles,
    events: fields.events,
    updated: (fields.updatedHigh % SECONDS_LIMIT) * TWO_32 + fields.updatedLow,
    superblockOffset: fields.ownOffset * SECTOR,
    dataOffset: fields.dataOffset * SECTOR,
    dataSize: fields.dataSize * SECTOR,
    usedSize: fields.usedSize * SECTOR,
    syncedSize: fields.resyncOffset * SECTOR,
    validSize: has(MdFeature.RECOVERING) ? fields.recoveryOffset * SECTOR : Infinity,
    badBlocks: has(MdFeature.BAD_BLOCKS)
      ? readBadBlocks(device, listAt, fields.badBlockSectors, fields.badBlockShift)
      : new IntervalSet(),
    reshape: has(MdFeature.RESHAPING) ? reshape : undefined,
    features: fields.features,
    passesChecksum:
      mdChecksum(block.subarray(0, end), mdSuperblock.checksum.start) === fields.checksum,
  };
}

/** It does not say where it lies, and so may be taken to be anywhere after the data. */
export function readFormat090(device: Device, offset: number): MdMember | undefined {
  const block = bytesAt(device, offset, SUPERBLOCK_SIZE);
  const isBigEndian = block?.readUInt32BE(0) === MD_MAGIC;
  if (isBigEndian) block.swap32();
  if (block?.readUInt32LE(0) !== MD_MAGIC) return undefined;
  const fields = oldMdSuperblock.read(viewOf(block), 0);
  if (fields.majorVersion !== 0) return undefined;
  const joined = (first: number, second: number): number =>
    isBigEndian ? first * TWO_32 + second : second * TWO_32 + first;
  const roleOf = ({ role, state }: ValueOf<typeof oldMdDescriptor>): number =>
    (state & (OldState.FAULTY | OldState.IN_SYNC)) === OldState.IN_SYNC ? role : Infinity;
  const events = joined(fields.eventsFirst, fields.eventsSecond);
  const hasCheckpoint = joined(fields.checkpointFirst, fields.checkpointSecond) === events;
  const checkpoint = hasCheckpoint ? fields.resyncOffset * SECTOR : 0;
  const added = fields.addedMembers | 0;
  const reshape = {
    position: joined(fields.reshapeFirst, fields.reshapeSecond) * SECTOR,
    isBackward: added < 0,
    oldMemberCount: fields.memberCount - added,
    layout: fields.newLayout,
    chunkSize: fields.newChunkSize,
    dataShift: 0,
  };
  return {
    device,
    arrayUuid: formatUuid(Buffer.concat([fields.uuidStart, fields.uuidRest])),
    arrayName: `md${fields.minor}`,
    level: fields.level | 0,
    layout: fields.level === 0 ? 0 : fields.layout,
    chunkSize: fields.chunkSize,
    memberCount: fields.memberCount,
    number: fields.own.number,
    role: roleOf(fields.own),
    roles: Array.from({ length: OLD_MOST_DEVICES }, (_, number) =>
      roleOf(oldMdDescriptor.read(viewOf(fields.descriptors), number * OLD_DESCRIPTOR_SIZE)),
    ),
    events,
    updated: fields.updated,
    superblockOffset: offset,
    dataOffset: 0,
    dataSize: offset,
    usedSize: fields.usedKib * KIB,
    syncedSize: fields.state & OLD_CLEAN ? Infinity : checkpoint,
    validSize: Infinity,
    badBlocks: new IntervalSet(),
    reshape: fields.minorVersion === OLD_RESHAPING_MINOR ? reshape : undefined,
    features: 0,
    passesChecksum: mdChecksum(block, oldMdSuperblock.checksum.start) === fields.checksum,
  };
}

/** The sum of all words but the checksum's own, with the carry added once. */
export function mdChecksum(block: Buffer, checksumAt: number): number {
  let sum = 0;
  for (let at = 0; at < block.length; at += 4) {
    if (at !== checksumAt) sum += block.readUIntLE(at, Math.min(4, block.length - at));
  }
  return (sum + Math.floor(sum / TWO_32)) % TWO_32;
}
