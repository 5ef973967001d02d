/** The types of segment that are read. */
import { stretchOf, striped } from "../container/arrangements.ts";
import { SECTOR } from "../container/layer.ts";
import { UNREADABLE, ZEROS } from "../container/mapped-device.ts";
import { readCache } from "./cache.ts";
import { readIntegrity } from "./integrity.ts";
import { readMirror } from "./mirror.ts";
import { RAID_TYPES, readRaid } from "./raid.ts";
import type { SegmentReader } from "./segment.ts";
import { readSnapshot } from "./snapshot.ts";
import { readThin } from "./thin.ts";
import { readWritecache } from "./writecache.ts";

/** A linear segment is a striped one with one stripe. */
const readStriped: SegmentReader = (segment, size, parts) => {
  const { layer } = parts;
  const count = segment.count("stripe_count");
  layer.require(
    count > 0 && segment.list("stripes").length === 2 * count,
    "a segment miscounts its stripes",
  );
  const columnSize = size / count;
  const areas = parts.areas(segment, "stripes", columnSize);
  if (!areas.some(Boolean)) return undefined;
  const columns = areas.map((area) => stretchOf(area ?? UNREADABLE, 0, columnSize));
  if (count === 1) return columns[0];
  const stripeSize = segment.count("stripe_size") * SECTOR;
  layer.require(columnSize % stripeSize === 0, "a segment does not divide into its stripes");
  return striped(columns, stripeSize);
};

export const SEGMENT_TYPES: ReadonlyMap<string, SegmentReader> = new Map([
  ["striped", readStriped],
  ["mirror", readMirror],
  ...[...RAID_TYPES.keys()].map((type) => [type, readRaid] as const),
  ["integrity", readIntegrity],
  ["thin", readThin],
  ["snapshot", readSnapshot],
  ["cache", readCache],
  ["writecache", readWritecache],
  ["zero", (_, size) => stretchOf(ZEROS, 0, size)],
  ["error", (_, size) => stretchOf(UNREADABLE, 0, size)],
]);

/** Volumes of these types only hold others. */
export const POOL_TYPES = ["thin-pool", "cache-pool", "vdo-pool"];
