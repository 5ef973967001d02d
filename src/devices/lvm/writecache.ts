/** A volume with dm-writecache: its origin, but for the blocks that the cache has committed. */
import { viewOf } from "../../base/bytes.ts";
import { NumberMap } from "../../base/number-map.ts";
import { isPowerOfTwo, MIB, roundUp } from "../../base/numbers.ts";
import { bytes, layout, u32, u64 } from "../../ondisk/layout.ts";
import { le64 } from "../container/fields.ts";
import { bytesAt, SECTOR, structureAt } from "../container/layer.ts";
import { UNREADABLE } from "../container/mapped-device.ts";
import { remapped } from "../container/remapped.ts";
import { unreadCache } from "../container/unread-cache.ts";
import type { Device } from "../device.ts";
import type { SegmentReader } from "./segment.ts";

const WRITECACHE_MAGIC = 0x23489321;
const VERSION = 1;
const PIECE_SIZE = MIB;

/** An entry for each block follows, and then the blocks. */
const header = layout({
  magic: u32,
  version: u32,
  blockSize: u32,
  padding: u32,
  blockCount: le64,
  /** That of the first write that is not committed. Free entries have a greater one. */
  sequence: le64,
  reserved: bytes(32),
});
const entry = layout({ originSector: u64, sequence: u64 });

export const readWritecache: SegmentReader = (segment, size, parts) => {
  const origin = parts.required(segment.text("origin"));
  const cache = parts.dispensable(segment.text("writecache"));
  const blockSize = segment.count("writecache_block_size");
  parts.layer.require(isPowerOfTwo(blockSize), `it claims blocks of ${blockSize} bytes`);
  const places = new NumberMap();
  const damage = cache && findBlocks(cache, blockSize, size, places);
  if (!cache || damage) parts.report(unreadCache("LVM", parts.name, damage));
  return { size, locate: remapped(origin, cache ?? UNREADABLE, blockSize, places) };
};

/** Adds the newest copy of each block to `places`. Gives what is wrong, as a clause. */
function findBlocks(
  cache: Device,
  blockSize: number,
  size: number,
  places: NumberMap,
): string | undefined {
  const found = structureAt(cache, 0, header);
  if (found?.magic !== WRITECACHE_MAGIC || found.blockSize !== blockSize) {
    return "its header is lost";
  }
  if (found.version !== VERSION) return `its version ${found.version} is not read`;
  const tableEnd = header.byteLength + found.blockCount * entry.byteLength;
  const dataStart = roundUp(tableEnd, blockSize);
  if (dataStart + found.blockCount * blockSize > cache.size) return "its header is damaged";

  const sequences = new NumberMap();
  let damage;
  for (let start = header.byteLength; start < tableEnd; start += PIECE_SIZE) {
    const piece = bytesAt(cache, start, Math.min(PIECE_SIZE, tableEnd - start));
    if (!piece) return "its table cannot be read";
    const view = viewOf(piece);
    for (let at = 0; at < piece.length; at += entry.byteLength) {
      const sequence = entry.sequence.get(view, at);
      if (sequence >= found.sequence) continue;
      const block = (entry.originSector.get(view, at) * SECTOR) / blockSize;
      // No block is listed twice in one commit, so a table of zeros shows.
      if (
        !Number.isInteger(block) ||
        block * blockSize >= size ||
        sequences.get(block) === sequence
      ) {
        damage = "its table is damaged";
      } else if (sequence > (sequences.get(block) ?? -1)) {
        sequences.set(block, sequence);
        const slot = (start + at - header.byteLength) / entry.byteLength;
        places.set(block, dataStart + slot * blockSize);
      }
    }
  }
  return damage;
}
