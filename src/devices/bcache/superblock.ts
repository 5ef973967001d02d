/** The superblock that bcache puts on a backing device and on a cache. */
import { formatUuid, toHex, viewOf } from "../../base/bytes.ts";
import { KIB } from "../../base/numbers.ts";
import { bytes, layout, u16, u32, u64, uuid } from "../../ondisk/layout.ts";
import { le64, text } from "../container/fields.ts";
import { bytesAt, Layer, SECTOR, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { isSealed } from "./crc64.ts";

export const SUPERBLOCK_OFFSET = 4 * KIB;
export const USUAL_DATA_OFFSET = 8 * KIB;
const MAGIC = "c68573f64e1a45ca8265f57f48ba6d81";
export const MAX_JOURNAL_BUCKETS = 256;
const Version = {
  FIRST_CACHE: 0,
  BACKING: 1,
  CACHE: 3,
  BACKING_WITH_OFFSET: 4,
  CACHE_WITH_FEATURES: 5,
  BACKING_WITH_FEATURES: 6,
};
/** bcachefs began as bcache, and kept its magic for a while. */
const FIRST_BCACHEFS_VERSION = 9;
const Incompat = { HIGH_BUCKET_BITS: 1, BUCKET_SHIFT: 2, FIRST_UNKNOWN: 4 };
const STATE_SHIFT = 61n;
const STATES = ["detached", "clean", "dirty", "stale"] as const;

export const bcacheSuperblock = layout({
  checksum: u64,
  ownSector: le64,
  version: le64,
  magic: bytes(16),
  uuid,
  setUuid: uuid,
  label: text(32),
  flags: u64,
  sequence: u64,
  compatible: u64,
  incompatible: le64,
  readOnlyCompatible: u64,
  padding: bytes(40),
  /** On a backing device, the sector at which its data starts. */
  bucketCount: le64,
  blockSectors: u16,
  bucketSectors: u16,
  cacheCount: u16,
  cacheNumber: u16,
  lastMount: u32,
  firstBucket: u16,
  journalBucketCount: u16,
  journalBuckets: bytes(8 * MAX_JOURNAL_BUCKETS),
  highBucketSectors: u16,
});

interface Member {
  readonly layer: Layer;
  /** That of the cache that it is, or is attached to. */
  readonly setUuid: string;
  /** The magic of each kind of structure in that cache is XORed with this. */
  readonly setMagic: bigint;
  /** False if its superblock is damaged or lost. */
  readonly isSound: boolean;
}

export interface Backing extends Member {
  readonly role: "backing";
  readonly uuid: string;
  readonly dataOffset: number;
  /** One that was started without its cache is "stale", and Linux then drops what that holds. */
  readonly state: (typeof STATES)[number];
}

export interface Cache extends Member {
  readonly role: "cache";
  readonly blockSize: number;
  readonly bucketSize: number;
  readonly bucketCount: number;
  readonly journalBuckets: readonly number[];
  readonly cacheCount: number;
  /** What is known to be wrong before it is read, as a clause. */
  readonly damage?: string;
}

export function readBcacheMember(device: Device, warn: Warn): Backing | Cache | undefined {
  const raw = bytesAt(device, SUPERBLOCK_OFFSET, bcacheSuperblock.byteLength);
  if (!raw || toHex(bcacheSuperblock.magic.read(viewOf(raw), 0)) !== MAGIC) return undefined;
  const fields = bcacheSuperblock.read(viewOf(raw), 0);
  const { version, flags } = fields;
  const journalCount = Math.min(fields.journalBucketCount, MAX_JOURNAL_BUCKETS);
  const journalStart = bcacheSuperblock.journalBuckets.start;
  const isSound = isSealed(raw.subarray(0, journalStart + 8 * journalCount));
  if (!isSound && version >= FIRST_BCACHEFS_VERSION) return undefined;

  const isCache = [Version.FIRST_CACHE, Version.CACHE, Version.CACHE_WITH_FEATURES].includes(
    version,
  );
  const isBacking = [
    Version.BACKING,
    Version.BACKING_WITH_OFFSET,
    Version.BACKING_WITH_FEATURES,
  ].includes(version);
  const layer = new Layer(isCache ? "bcache cache" : "bcache device", device, warn);
  if (!isCache && !isBacking) throw layer.error(`has the version ${version}, which is not read`);
  const incompatible = version >= Version.CACHE_WITH_FEATURES ? fields.incompatible : 0;
  if (incompatible >= Incompat.FIRST_UNKNOWN) {
    throw layer.error(`has the features ${incompatible}, which are not read`);
  }

  const setMagic = raw.readBigUInt64LE(bcacheSuperblock.setUuid.start);
  const member = { layer, setUuid: formatUuid(fields.setUuid), setMagic, isSound };
  if (isBacking) {
    return {
      ...member,
      role: "backing",
      uuid: formatUuid(fields.uuid),
      dataOffset: version === Version.BACKING ? USUAL_DATA_OFFSET : fields.bucketCount * SECTOR,
      state: isSound ? STATES[Number(flags >> STATE_SHIFT) & 3]! : "dirty",
    };
  }
  const highSectors = incompatible & Incompat.HIGH_BUCKET_BITS ? fields.highBucketSectors : 0;
  const bucketSectors =
    incompatible & Incompat.BUCKET_SHIFT
      ? 2 ** fields.bucketSectors
      : fields.bucketSectors + highSectors * 2 ** 16;
  return {
    ...member,
    role: "cache",
    blockSize: fields.blockSectors * SECTOR,
    bucketSize: bucketSectors * SECTOR,
    bucketCount: fields.bucketCount,
    journalBuckets: Array.from({ length: journalCount }, (_, index) =>
      Number(raw.readBigUInt64LE(journalStart + 8 * index)),
    ),
    cacheCount: fields.cacheCount,
  };
}
