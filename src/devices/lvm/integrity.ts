/**
 * A leg of a raid volume with dm-integrity. Its data lies unchanged in one volume, but the last
 * writes may be in the journal alone. The tags are not read, since btrfs has checksums of its own.
 */
import { viewOf } from "../../base/bytes.ts";
import { NumberMap } from "../../base/number-map.ts";
import { GIB, KIB, roundUp } from "../../base/numbers.ts";
import { layout, u16, u32, u64, u8 } from "../../ondisk/layout.ts";
import { stretchOf } from "../container/arrangements.ts";
import { le64, text } from "../container/fields.ts";
import { SECTOR, type Layer } from "../container/layer.ts";
import { mappedDevice } from "../container/mapped-device.ts";
import { remapped } from "../container/remapped.ts";
import type { SegmentReader } from "./segment.ts";

const JOURNAL_START = 4 * KIB;
const MAX_JOURNAL_SIZE = GIB;
const MAX_BLOCK_SHIFT = 3;
const HAS_JOURNAL_MAC = 1;
/** A section of the journal has this much of entries, and then a block for each. */
const ENTRY_SECTORS = 8;
/** Each sector ends in a commit id. The bytes that it displaces are kept in the block's entry. */
const COMMIT_ID_SIZE = 8;
const PAYLOAD_SIZE = SECTOR - COMMIT_ID_SIZE;
/** The upper halves of the ids, XORed with the section's number. Each round takes the next. */
const ROUNDS = [0x11111111, 0x22222222, 0x33333333, 0x44444444];
const word = u64.placedAt(0);

const superblockLayout = layout({
  magic: text(8),
  version: u8,
  interleaveShift: u8,
  tagSize: u16,
  sectionCount: u32,
  dataSectors: le64,
  flags: u32,
  blockShift: u8,
});

export const readIntegrity: SegmentReader = (segment, size, parts) => {
  const origin = parts.volume(segment.text("origin"));
  if (!origin || segment.text("mode") !== "J") return origin && stretchOf(origin, 0, size);
  const layer = parts.layer.on(parts.required(segment.text("meta_dev")));
  const { magic, tagSize, sectionCount, flags, blockShift } = layer.structure(
    0,
    superblockLayout,
    "its superblock",
  );
  if (flags & HAS_JOURNAL_MAC) throw layer.error("has a signed journal, which is not read");
  const blockSectors = 2 ** blockShift;
  const entrySize = roundUp(word.byteLength + blockSectors * COMMIT_ID_SIZE + tagSize, 8);
  const entriesInSector = Math.floor(PAYLOAD_SIZE / entrySize);
  const entryCount = entriesInSector * ENTRY_SECTORS;
  const sectionSize = (ENTRY_SECTORS + entryCount * blockSectors) * SECTOR;
  layer.require(
    magic === "integrt" &&
      blockShift <= MAX_BLOCK_SHIFT &&
      sectionCount * sectionSize <= MAX_JOURNAL_SIZE,
    "its superblock is lost",
  );

  const places = new NumberMap();
  const displaced = new NumberMap();
  for (const start of committedSections(layer, sectionCount, sectionSize)) {
    const view = viewOf(layer.bytes(start, ENTRY_SECTORS * SECTOR, "its journal"));
    for (let slot = 0; slot < entryCount; slot++) {
      const at = (slot % ENTRY_SECTORS) * SECTOR + Math.floor(slot / ENTRY_SECTORS) * entrySize;
      const first = word.get(view, at);
      // An entry that is not in use states a sector past every end.
      for (let index = 0; index < blockSectors && first * SECTOR < size; index++) {
        const place = start + (ENTRY_SECTORS + slot * blockSectors + index) * SECTOR;
        places.set(first + index, place);
        displaced.set(place, start + at + word.byteLength + index * COMMIT_ID_SIZE);
      }
    }
  }
  const { source } = layer;
  const journal = mappedDevice(layer, source.size, (offset) => {
    const within = offset % SECTOR;
    if (within < PAYLOAD_SIZE) return { source, offset, length: PAYLOAD_SIZE - within };
    const kept = displaced.get(offset - within)! + within - PAYLOAD_SIZE;
    return { source, offset: kept, length: SECTOR - within };
  });
  return { size, locate: remapped(origin, journal, SECTOR, places) };
};

/** Where they start, the oldest first: the end of the last round, and the start of this one. */
function committedSections(layer: Layer, count: number, size: number): number[] {
  const starts = Array.from({ length: count }, (_, section) => JOURNAL_START + section * size);
  const seen = new Set<number>();
  const rounds = starts.map((start, section) => {
    const view = viewOf(layer.bytes(start, size, "its journal"));
    const own = new Set<number>();
    for (let at = PAYLOAD_SIZE; at < size; at += SECTOR) {
      own.add(ROUNDS.indexOf(word.high(view, at) ^ section));
    }
    layer.require(!own.has(-1), "its journal has no commit ids");
    for (const round of own) seen.add(round);
    return own.size === 1 ? [...own][0] : undefined;
  });
  const after = (round: number | undefined): number => ((round ?? NaN) + 1) % ROUNDS.length;
  const newest = [...seen].find((round) => !seen.has(after(round)));
  const headEnd = [...rounds, NaN].findIndex((round) => round !== newest);
  const tailStart = rounds.findLastIndex((round) => after(round) !== newest) + 1;
  return [...starts.slice(tailStart), ...starts.slice(0, headEnd)];
}
