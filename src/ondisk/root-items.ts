/** The items of the root tree, and of the quota tree. */
import { inodeItem, timespec } from "./file-items.ts";
import { diskKey } from "./key.ts";
import { bytes, layout, u16, u32, u64, u8, uuid } from "./layout.ts";
import { NamedRecords } from "./named-records.ts";

export const rootItem = layout({
  inode: inodeItem,
  generation: u64,
  rootDirid: u64,
  bytenr: u64,
  byteLimit: u64,
  bytesUsed: u64,
  lastSnapshot: u64,
  flags: u64,
  refs: u32,
  dropProgress: diskKey,
  dropLevel: u8,
  level: u8,
  generationV2: u64,
  uuid,
  parentUuid: uuid,
  receivedUuid: uuid,
  ctransid: u64,
  otransid: u64,
  stransid: u64,
  rtransid: u64,
  ctime: timespec,
  otime: timespec,
  stime: timespec,
  rtime: timespec,
  reserved: bytes(64),
});

/** Before Linux 3.6 a root item ended after its level. */
export const LEGACY_ROOT_ITEM_SIZE = rootItem.generationV2.start;

export const RootFlag = { RDONLY: 1n << 0n, DEAD: 1n << 48n } as const;

/** The record of ROOT_REF and ROOT_BACKREF. */
export const rootRef = layout({ dirid: u64, sequence: u64, nameLength: u16 });
export const rootRefs = new NamedRecords(rootRef);

export const freeSpaceHeader = layout({
  location: diskKey,
  generation: u64,
  entryCount: u64,
  bitmapCount: u64,
});

export const balanceArguments = layout({
  profiles: u64,
  usageMin: u32,
  usageMax: u32,
  devid: u64,
  physicalStart: u64,
  physicalEnd: u64,
  logicalStart: u64,
  logicalEnd: u64,
  target: u64,
  flags: u64,
  limitMin: u32,
  limitMax: u32,
  stripesMin: u32,
  stripesMax: u32,
  unused: bytes(48),
});

export const balanceItem = layout({
  flags: u64,
  data: balanceArguments,
  metadata: balanceArguments,
  system: balanceArguments,
  unused: bytes(32),
});

/** Only simple quotas need `enableGeneration`, and older kernels leave it out. */
export const qgroupStatus = layout({
  version: u64,
  generation: u64,
  flags: u64,
  rescan: u64,
  enableGeneration: u64,
});

export const QgroupStatusFlag = {
  ON: 1 << 0,
  SCANNING: 1 << 1,
  INCONSISTENT: 1 << 2,
  SIMPLE_MODE: 1 << 3,
} as const;

export const qgroupInfo = layout({
  generation: u64,
  referenced: u64,
  referencedCompressed: u64,
  exclusive: u64,
  exclusiveCompressed: u64,
});

export const qgroupLimit = layout({
  flags: u64,
  maxReferenced: u64,
  maxExclusive: u64,
  reservedReferenced: u64,
  reservedExclusive: u64,
});

/** An item of the UUID tree is a run of these. */
export const uuidEntry = layout({ subvolume: u64 });

/** Its key holds the UUID, read as two numbers. */
export const uuidHalves = layout({ objectid: u64, offset: u64 });

/** Of the entry in the root tree's directory that says which subvolume a mount opens. */
export const DEFAULT_SUBVOLUME_NAME = Buffer.from("default");
