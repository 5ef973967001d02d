/** An old-style snapshot: its origin, but for the chunks that a store has kept. */
import { viewOf } from "../../base/bytes.ts";
import { NumberMap } from "../../base/number-map.ts";
import { isPowerOfTwo, MIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { layout, u32, u64 } from "../../ondisk/layout.ts";
import { bytesAt, SECTOR, structureAt } from "../container/layer.ts";
import { UNREADABLE } from "../container/mapped-device.ts";
import { remapped } from "../container/remapped.ts";
import type { Device } from "../device.ts";
import type { Section } from "./metadata-text.ts";
import type { SegmentReader } from "./segment.ts";

const SNAPSHOT_MAGIC = 0x70416e53;
const VERSION = 1;
const MAX_CHUNK_SIZE = 16 * MIB;

/** In chunk 0. Then come tables of one chunk, each followed by as many chunks as it can list. */
const storeHeader = layout({ magic: u32, isValid: u32, version: u32, chunkSectors: u32 });
const exception = layout({ originChunk: u64, storeChunk: u64 });

/** The volume that holds the chunks. The user knows the snapshot by its name. */
export function storeOf(segment: Section): string {
  return segment.optionalText("merging_store") ?? segment.text("cow_store");
}

export const readSnapshot: SegmentReader = (segment, size, parts) => {
  const { layer, metadata } = parts;
  const chunkSize = segment.count("chunk_size") * SECTOR;
  layer.require(
    isPowerOfTwo(chunkSize) && chunkSize <= MAX_CHUNK_SIZE,
    `it claims chunks of ${chunkSize} bytes`,
  );
  const origin = parts.required(segment.text("origin"));
  // What is left of the origin in a merge is worth reading even without the store.
  const store = segment.has("cow_store")
    ? parts.required(storeOf(segment))
    : parts.volume(storeOf(segment));
  const places = new NumberMap();
  const damage = store ? readStore(store, chunkSize, size, places) : "its disk was not given";
  if (damage) {
    const [originName, snapshot] = [segment.text("origin"), storeOf(segment)].map((name) =>
      displayName(`${metadata.name}/${name}`),
    ) as [string, string];
    parts.report({
      problem: problem("volume-snapshot-damaged", { origin: originName, snapshot, damage }),
      doubt: `the LVM snapshot ${snapshot} is incomplete`,
    });
  }
  return { size, locate: remapped(origin, store ?? UNREADABLE, chunkSize, places) };
};

/** Adds what the store lists to `places`. Gives what is wrong with it, as a clause. */
function readStore(
  store: Device,
  chunkSize: number,
  size: number,
  places: NumberMap,
): string | undefined {
  const header = structureAt(store, 0, storeHeader);
  if (header?.magic !== SNAPSHOT_MAGIC || header.chunkSectors * SECTOR !== chunkSize) {
    return "its header is lost";
  }
  if (header.version !== VERSION) return `its version ${header.version} is not read`;
  const overflow = header.isValid ? undefined : "it ran full or failed, and Linux gave it up";
  const span = (chunkSize / exception.byteLength + 1) * chunkSize;
  for (let start = chunkSize; start < store.size; start += span) {
    const table = bytesAt(store, start, chunkSize);
    if (!table) return "a table of its chunks cannot be read";
    const view = viewOf(table);
    for (let at = 0; at < chunkSize; at += exception.byteLength) {
      const place = exception.storeChunk.get(view, at) * chunkSize;
      if (place === 0) return overflow;
      const chunk = exception.originChunk.get(view, at);
      if (place >= store.size || chunk * chunkSize >= size) {
        return "a table of its chunks is damaged";
      }
      places.set(chunk, place);
    }
  }
  return overflow;
}
