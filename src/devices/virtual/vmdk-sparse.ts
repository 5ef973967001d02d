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
import { TableReader } from "./table-reader.ts";
import { clusterCache } from "./virtual-disk.ts";

export const SPARSE_MAGIC = "KDMV";
const Flag = { ZEROED_GRAINS: 1 << 2, COMPRESSED: 1 << 16 };
const ENTRY_SIZE = 4;
const Entry = { ABSENT: 0, ZEROED: 1 };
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
  const directory = header.directorySector * SECTOR;
  layer.requireWithin(directory, Math.ceil(size / span) * ENTRY_SIZE, "its grain directory");

  const tables = new TableReader(layer.source, "little-endian");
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

  function unstoredRun(
    entry: number | undefined,
    offset: number,
    length: number,
  ): MappedRun | undefined {
    if (entry === undefined) return lostRun(layer, "a grain table cannot be read", length);
    if (entry === Entry.ABSENT) return { source: backdrop, offset: start + offset, length };
    return isZeroed(entry) ? { source: ZEROS, offset, length } : undefined;
  }

  function locate(offset: number): MappedRun {
    const inSpan = offset % span;
    const table = tables.word(directory + Math.floor(offset / span) * ENTRY_SIZE);
    const withoutTable = unstoredRun(table, offset, span - inSpan);
    if (withoutTable) return withoutTable;

    const within = offset % grainSize;
    const length = grainSize - within;
    const sector = tables.word(table! * SECTOR + Math.floor(inSpan / grainSize) * ENTRY_SIZE);
    const withoutGrain = unstoredRun(sector, offset, length);
    if (withoutGrain) return withoutGrain;

    const at = sector! * SECTOR;
    if (!(header.flags & Flag.COMPRESSED)) {
      return { source: layer.source, offset: at + within, length };
    }
    const grain = cached(offset - within, () => expand(at, offset - within));
    return grain ? memoryRun(grain, within) : lostRun(layer, "a grain does not decode", length);
  }

  return { size, locate };
}
