/** A sparse extent of a VMDK: a directory of tables leads to grains, which may be compressed. */
import { isPowerOfTwo, MIB } from "../../base/numbers.ts";
import { layout, u32, type ValueOf } from "../../ondisk/layout.ts";
import type { Stretch } from "../container/arrangements.ts";
import { le64, text } from "../container/fields.ts";
import { inflateAtMost } from "../container/inflate.ts";
import { bytesAt, SECTOR, structureAt, type Layer } from "../container/layer.ts";
import {
  lostRun,
  memoryRun,
  ZEROS,
  type MappedRun,
  type RunSource,
} from "../container/mapped-device.ts";
import { clusterCache } from "./virtual-disk.ts";
import { Entry, GrainDirectory } from "./vmdk-directory.ts";

export const SPARSE_MAGIC = "KDMV";
const Flag = { SPARE_DIRECTORY: 1 << 1, ZEROED_GRAINS: 1 << 2, COMPRESSED: 1 << 16 };
const MAX_GRAIN_SIZE = 16 * MIB;
/** All bits set: a stream's writer learns the place only at the end, and puts it in a footer. */
const DIRECTORY_AT_END = 2 ** 64;

/** Offsets and sizes count sectors. */
export const sparseHeader = layout({
  magic: text(4),
  version: u32,
  flags: u32,
  capacity: le64,
  grainSectors: le64,
  descriptorSector: le64,
  descriptorSectors: le64,
  entriesPerTable: u32,
  spareDirectorySector: le64,
  directorySector: le64,
  firstGrainSector: le64,
});

const grainMarker = layout({ sector: le64, length: u32 });

export type SparseHeader = ValueOf<typeof sparseHeader>;

export function readSparseHeader(layer: Layer): SparseHeader {
  const header = layer.structure(0, sparseHeader, "its header");
  layer.require(header.magic === SPARSE_MAGIC, "its header has no magic");
  if (header.directorySector !== DIRECTORY_AT_END) return header;
  // Only the end-of-stream marker follows the footer.
  const footer = layer.structure(layer.source.size - 2 * SECTOR, sparseHeader, "its footer");
  layer.require(footer.magic === SPARSE_MAGIC, "its footer is missing, so it may be cut short");
  return footer;
}

/** Where the extent stores nothing, `backdrop` shows, in which the extent begins at `start`. */
export function sparseExtent(layer: Layer, backdrop: RunSource, start: number): Stretch {
  const header = readSparseHeader(layer);
  const size = header.capacity * SECTOR;
  const grainSize = header.grainSectors * SECTOR;
  layer.require(
    isPowerOfTwo(grainSize) && grainSize <= MAX_GRAIN_SIZE,
    `it claims grains of ${grainSize} bytes`,
  );
  layer.require(header.entriesPerTable > 0, "its grain tables have no entries");
  const span = header.entriesPerTable * grainSize;
  const hasSpare = (header.flags & Flag.SPARE_DIRECTORY) !== 0 && header.spareDirectorySector > 0;
  const places = [header.directorySector, ...(hasSpare ? [header.spareDirectorySector] : [])];
  const isInLine = (sector: number): boolean =>
    sector >= header.firstGrainSector &&
    (!!(header.flags & Flag.COMPRESSED) ||
      (sector - header.firstGrainSector) % header.grainSectors === 0);
  const directory = new GrainDirectory(layer, places, Math.ceil(size / span), isInLine);
  const cached = clusterCache(grainSize);
  const isZeroed = (entry: number): boolean =>
    entry === Entry.ZEROED && (header.flags & Flag.ZEROED_GRAINS) !== 0;

  function expand(at: number, grainStart: number): Uint8Array | undefined {
    const marker = structureAt(layer.source, at, grainMarker);
    if (marker?.sector !== grainStart / SECTOR || marker.length > 2 * grainSize) return undefined;
    const stream = bytesAt(layer.source, at + grainMarker.byteLength, marker.length);
    const grain = stream && inflateAtMost(stream, grainSize, "zlib");
    // The last grain may end with the disk.
    return grain && grain.length >= Math.min(grainSize, size - grainStart) ? grain : undefined;
  }

  function locate(offset: number): MappedRun {
    const inSpan = offset % span;
    const within = offset % grainSize;
    const { sector, isOfTable } = directory.entry(
      Math.floor(offset / span),
      Math.floor(inSpan / grainSize),
    );
    const length = isOfTable ? span - inSpan : grainSize - within;
    if (sector === undefined) return lostRun(layer, "a grain table cannot be read", length);
    if (sector === Entry.ABSENT) return { source: backdrop, offset: start + offset, length };
    if (isZeroed(sector)) return { source: ZEROS, offset, length };

    const at = sector * SECTOR;
    if (!(header.flags & Flag.COMPRESSED)) {
      return { source: layer.source, offset: at + within, length };
    }
    const grain = cached(offset - within, () => expand(at, offset - within));
    return grain ? memoryRun(grain, within) : lostRun(layer, "a grain does not decode", length);
  }

  return { size, locate };
}
