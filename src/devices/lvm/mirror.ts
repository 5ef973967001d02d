/** The mirror that LVM had before raid1, and with which pvmove still copies a segment. */
import { sameBytes } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { layout, u32 } from "../../ondisk/layout.ts";
import { Superblock, SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../ondisk/superblock.ts";
import { stretchOf } from "../container/arrangements.ts";
import { le64 } from "../container/fields.ts";
import { bytesAt, SECTOR, structureAt } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { arrayDevice } from "../md/array-device.ts";
import { MIRROR } from "../md/level.ts";
import type { Column } from "../md/ways.ts";
import type { Section } from "./metadata-text.ts";
import type { Content, Parts, SegmentReader } from "./segment.ts";

const LOG_MAGIC = 0x4d695272;
const LOG_VERSION = 2;
/** Here the log has a bit for each region, which is set if all legs hold the same. */
const BITMAP_OFFSET = KIB;
const MAX_BITMAP_SIZE = 16 * MIB;

const logHeader = layout({ magic: u32, version: u32, regionCount: le64 });

export const readMirror: SegmentReader = (segment, size, parts) => {
  const legs = parts.areas(segment, "mirrors", size);
  const present = legs.filter((leg) => !!leg);
  if (present.length === 0) return undefined;
  if (segment.has("extents_moved")) return readMove(segment, size, parts, legs);

  // The first leg counts where they differ. If that failed, only btrfs has a record of it.
  const leader =
    present.find((leg) => !present.some((other) => isBehind(leg, other))) ?? present[0]!;
  const unsynced = unsyncedRegions(segment, size, parts);
  const behind = present.filter((leg) => isBehind(leg, leader));
  if (behind.length > 0) {
    const members = behind.map(({ name }) => displayName(name)).join(" and ");
    const name = displayName(parts.layer.kind);
    parts.report({ problem: problem("array-member-stale", { name, members }) });
  }
  const isProven = leader === legs[0] || behind.length > 0;
  const others = present
    .filter((leg) => leg !== leader)
    .map((leg) => ({ ...leg, stale: behind.includes(leg) ? everywhere(size) : unsynced }));
  return mirrorOf([isProven ? leader : { ...leader, stale: unsynced }, ...others], size, parts);
};

/** A segment is written to its old place until it has been moved whole, and then only to the new. */
function readMove(
  segment: Section,
  size: number,
  parts: Parts,
  [source, destination]: readonly (Device | undefined)[],
): Content {
  const isMoved = segment.count("extents_moved") === segment.count("extent_count");
  const [current, other] = isMoved ? [destination, source] : [source, destination];
  parts.report({ problem: problem("volume-moving", { group: displayName(parts.metadata.name) }) });
  if (current) return { ...stretchOf(current, 0, size), alternatives: current.alternatives };
  return mirrorOf([{ ...other!, stale: everywhere(size) }], size, parts);
}

function mirrorOf(columns: readonly Column[], size: number, { layer }: Parts): Content {
  const geometry = { level: MIRROR, layout: 0, chunkSize: 0, usedSize: size };
  const device = arrayDevice(layer, geometry, columns);
  return { ...stretchOf(device, 0, size), alternatives: device.alternatives };
}

/** Without a log, nothing says that the first copy ever came to its end. */
function unsyncedRegions(segment: Section, size: number, parts: Parts): IntervalSet {
  const log = segment.has("mirror_log") ? parts.dispensable(segment.text("mirror_log")) : undefined;
  const header = log && structureAt(log, 0, logHeader);
  const regionSize = segment.count("region_size", 0) * SECTOR;
  const count = Math.ceil(size / regionSize);
  const isSound =
    header?.magic === LOG_MAGIC &&
    header.version === LOG_VERSION &&
    header.regionCount >= count &&
    count <= 8 * MAX_BITMAP_SIZE;
  const bitmap = isSound && bytesAt(log!, BITMAP_OFFSET, Math.ceil(count / 8));
  if (!bitmap) return everywhere(size);
  const unsynced = new IntervalSet();
  for (let region = 0; region < count; region++) {
    const isSynced = bitmap[region >>> 3]! & (1 << (region & 7));
    if (!isSynced) unsynced.add(region * regionSize, (region + 1) * regionSize);
  }
  return unsynced;
}

function everywhere(size: number): IntervalSet {
  return new IntervalSet([[0, size]]);
}

/** Whether both hold the same btrfs, and `leg` an earlier generation of it. */
function isBehind(leg: Device, other: Device): boolean {
  const [own, theirs] = [leg, other].map((each) => {
    const bytes = bytesAt(each, SUPERBLOCK_OFFSETS[0]!, SUPERBLOCK_SIZE);
    return bytes && new Superblock(bytes);
  });
  if (!own?.hasMagic || !theirs?.hasMagic) return false;
  return sameBytes(own.fields.fsid, theirs.fields.fsid) && own.generation < theirs.generation;
}
