/** The superblock of a Linux software RAID member, in the formats 0.90, 1.0, 1.1 and 1.2. */
import { toText } from "../../base/byte-string.ts";
import { formatUuid, viewOf } from "../../base/bytes.ts";
import { KIB, roundDown, TWO_32 } from "../../base/numbers.ts";
import { bytes, layout, u32, uuid } from "../../ondisk/layout.ts";
import type { Device } from "../device.ts";
import { le64, text } from "../container/fields.ts";
import { bytesAt, SECTOR } from "../container/layer.ts";

export const MD_MAGIC = 0xa92b4efc;
const SUPERBLOCK_SIZE = 4 * KIB;
const OLD_RESERVED_SIZE = 64 * KIB;
const OLD_RESHAPING_MINOR = 91;
const OldState = { FAULTY: 1, IN_SYNC: 4 };
const Feature = { RECOVERING: 2, RESHAPING: 4 };
const ROLE_SIZE = 2;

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
  bitmapAndReshape: bytes(32),
  dataOffset: le64,
  dataSize: le64,
  ownOffset: le64,
  recoveryOffset: le64,
  deviceNumber: u32,
  correctedReads: u32,
  deviceUuid: uuid,
  flagsAndBadBlocks: bytes(8),
  updated: le64,
  events: le64,
  resyncOffset: le64,
  checksum: u32,
  roleCount: u32,
  reserved: bytes(32),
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
  state: bytes(24),
  checksum: u32,
  eventsFirst: u32,
  eventsSecond: u32,
  checkpoints: bytes(92),
  layout: u32,
  chunkSize: u32,
  deviceTable: bytes(3704),
  own: layout({ number: u32, major: u32, minor: u32, role: u32, state: u32 }),
});

/** Sizes and offsets count bytes. */
export interface MdMember {
  readonly device: Device;
  readonly arrayUuid: string;
  readonly arrayName: string;
  /** -1 is linear. */
  readonly level: number;
  readonly layout: number;
  readonly chunkSize: number;
  readonly memberCount: number;
  /** Its place in the array; `memberCount` or more for a spare or a failed member. */
  readonly role: number;
  /** Rises with each change of the array's state, so a member that dropped out lags. */
  readonly events: number;
  readonly superblockOffset: number;
  readonly dataOffset: number;
  readonly dataSize: number;
  /** How much of each member the levels with redundancy use. */
  readonly usedSize: number;
  /** How far a rebuild of this member came; Infinity if none was under way. */
  readonly validSize: number;
  readonly isReshaping: boolean;
  readonly passesChecksum: boolean;
}

export function readMdMember(device: Device): MdMember | undefined {
  const nearEnd = roundDown(device.size - 8 * KIB, 4 * KIB);
  for (const offset of [4 * KIB, 0, nearEnd]) {
    const member = readFormat1(device, offset);
    if (member?.superblockOffset === offset) return member;
  }
  return readFormat090(device);
}

/** Wherever it lies; `superblockOffset` is where it claims to. */
export function readFormat1(device: Device, offset: number): MdMember | undefined {
  const block = bytesAt(device, offset, SUPERBLOCK_SIZE);
  if (block?.readUInt32LE(0) !== MD_MAGIC) return undefined;
  const fields = mdSuperblock.read(viewOf(block), 0);
  if (fields.majorVersion !== 1) return undefined;
  const roleOffset = (number: number): number => mdSuperblock.byteLength + number * ROLE_SIZE;
  const end = Math.min(roleOffset(fields.roleCount), block.length);
  const roleAt = roleOffset(fields.deviceNumber);
  return {
    device,
    arrayUuid: formatUuid(fields.arrayUuid),
    arrayName: toText(fields.name),
    level: fields.level | 0,
    layout: fields.layout,
    chunkSize: fields.chunkSize * SECTOR,
    memberCount: fields.memberCount,
    role: roleAt < end ? block.readUInt16LE(roleAt) : Infinity,
    events: fields.events,
    superblockOffset: fields.ownOffset * SECTOR,
    dataOffset: fields.dataOffset * SECTOR,
    dataSize: fields.dataSize * SECTOR,
    usedSize: fields.usedSize * SECTOR,
    validSize: fields.features & Feature.RECOVERING ? fields.recoveryOffset * SECTOR : Infinity,
    isReshaping: (fields.features & Feature.RESHAPING) !== 0,
    passesChecksum:
      mdChecksum(block.subarray(0, end), mdSuperblock.checksum.start) === fields.checksum,
  };
}

function readFormat090(device: Device): MdMember | undefined {
  const offset = roundDown(device.size, OLD_RESERVED_SIZE) - OLD_RESERVED_SIZE;
  const block = bytesAt(device, offset, SUPERBLOCK_SIZE);
  const isBigEndian = block?.readUInt32BE(0) === MD_MAGIC;
  if (isBigEndian) block.swap32();
  if (block?.readUInt32LE(0) !== MD_MAGIC) return undefined;
  const fields = oldMdSuperblock.read(viewOf(block), 0);
  if (fields.majorVersion !== 0) return undefined;
  const { own, eventsFirst, eventsSecond } = fields;
  const isInSync = (own.state & (OldState.FAULTY | OldState.IN_SYNC)) === OldState.IN_SYNC;
  return {
    device,
    arrayUuid: formatUuid(Buffer.concat([fields.uuidStart, fields.uuidRest])),
    arrayName: `md${fields.minor}`,
    level: fields.level | 0,
    layout: fields.layout,
    chunkSize: fields.chunkSize,
    memberCount: fields.memberCount,
    role: isInSync ? own.role : Infinity,
    events: isBigEndian ? eventsFirst * TWO_32 + eventsSecond : eventsSecond * TWO_32 + eventsFirst,
    superblockOffset: offset,
    dataOffset: 0,
    dataSize: offset,
    usedSize: fields.usedKib * KIB,
    validSize: Infinity,
    isReshaping: fields.minorVersion === OLD_RESHAPING_MINOR,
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
