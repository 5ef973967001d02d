/** The items of the chunk tree and the device tree. */
import { KIB, MIB } from "../base/numbers.ts";
import { layout, u16, u32, u64, u8, uuid } from "./layout.ts";

/** The kernel leaves the start of each device to boot loaders. */
export const RESERVED_START = MIB;

export const STRIPE_LENGTH = 64 * KIB;

export const devItem = layout({
  devid: u64,
  totalBytes: u64,
  bytesUsed: u64,
  ioAlign: u32,
  ioWidth: u32,
  sectorSize: u32,
  type: u64,
  generation: u64,
  startOffset: u64,
  devGroup: u32,
  seekSpeed: u8,
  bandwidth: u8,
  uuid,
  fsid: uuid,
});

/** `stripeCount` stripes follow. */
export const chunkItem = layout({
  length: u64,
  owner: u64,
  stripeLength: u64,
  type: u64,
  ioAlign: u32,
  ioWidth: u32,
  sectorSize: u32,
  stripeCount: u16,
  subStripes: u16,
});

export const chunkStripe = layout({ devid: u64, offset: u64, deviceUuid: uuid });

export function chunkItemSize(stripeCount: number): number {
  return chunkItem.byteLength + stripeCount * chunkStripe.byteLength;
}

/** The type of a chunk and the flags of its block group: what it holds, and its profile. */
export const BlockGroupFlag = {
  DATA: 1 << 0,
  SYSTEM: 1 << 1,
  METADATA: 1 << 2,
  RAID0: 1 << 3,
  RAID1: 1 << 4,
  DUP: 1 << 5,
  RAID10: 1 << 6,
  RAID5: 1 << 7,
  RAID6: 1 << 8,
  RAID1C3: 1 << 9,
  RAID1C4: 1 << 10,
} as const;

/** Further bits of the same field, with the remap tree. A chunk that is all moved has no stripes. */
export const RemapFlag = { REMAPPED: 1 << 11, METADATA_REMAP: 1 << 12 } as const;

export const CONTENT_MASK = BlockGroupFlag.DATA | BlockGroupFlag.SYSTEM | BlockGroupFlag.METADATA;

export interface Profile {
  readonly name: string;
  readonly flag: number;
  /** How many times each byte is stored. */
  readonly copies: number;
  /** How many stripes of each row hold parity. */
  readonly parity: number;
  /** Whether a chunk may have any number of stripes, rather than one per copy. */
  readonly striped: boolean;
}

export const PROFILES: readonly Profile[] = [
  { name: "single", flag: 0, copies: 1, parity: 0, striped: false },
  { name: "DUP", flag: BlockGroupFlag.DUP, copies: 2, parity: 0, striped: false },
  { name: "RAID0", flag: BlockGroupFlag.RAID0, copies: 1, parity: 0, striped: true },
  { name: "RAID1", flag: BlockGroupFlag.RAID1, copies: 2, parity: 0, striped: false },
  { name: "RAID1C3", flag: BlockGroupFlag.RAID1C3, copies: 3, parity: 0, striped: false },
  { name: "RAID1C4", flag: BlockGroupFlag.RAID1C4, copies: 4, parity: 0, striped: false },
  { name: "RAID10", flag: BlockGroupFlag.RAID10, copies: 2, parity: 0, striped: true },
  { name: "RAID5", flag: BlockGroupFlag.RAID5, copies: 1, parity: 1, striped: true },
  { name: "RAID6", flag: BlockGroupFlag.RAID6, copies: 1, parity: 2, striped: true },
];

export const PROFILE_MASK = PROFILES.reduce((mask, profile) => mask | profile.flag, 0);

/** Undefined if the flags name several profiles. */
export function profileOf(flags: number): Profile | undefined {
  return PROFILES.find((profile) => profile.flag === (flags & PROFILE_MASK));
}

export function fitsProfile(profile: Profile, stripeCount: number): boolean {
  if (!profile.striped) return stripeCount === profile.copies;
  return stripeCount > profile.parity && stripeCount % profile.copies === 0;
}

export const devExtent = layout({
  chunkTree: u64,
  chunkObjectid: u64,
  chunkOffset: u64,
  length: u64,
  chunkTreeUuid: uuid,
});

export const devStats = layout({
  writeErrors: u64,
  readErrors: u64,
  flushErrors: u64,
  corruptionErrors: u64,
  generationErrors: u64,
});

/** The devid of a replacement's target until it is complete. It has no device item. */
export const REPLACEMENT_DEVID = 0;

export const ReplaceState = {
  NEVER_STARTED: 0,
  STARTED: 1,
  FINISHED: 2,
  CANCELED: 3,
  SUSPENDED: 4,
} as const;

export const devReplace = layout({
  sourceDevid: u64,
  cursorLeft: u64,
  cursorRight: u64,
  readFromSourceMode: u64,
  state: u64,
  timeStarted: u64,
  timeStopped: u64,
  writeErrors: u64,
  uncorrectableReadErrors: u64,
});

/** A RAID_STRIPE item is a run of these. */
export const raidStride = layout({ devid: u64, physical: u64 });

export const remapItem = layout({ address: u64 });
