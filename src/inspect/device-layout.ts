/** What lies where on one device. */
import { MIB, roundDown } from "../base/numbers.ts";
import type { Logical, Physical } from "../ondisk/addresses.ts";
import { RESERVED_START, STRIPE_LENGTH } from "../ondisk/device-items.ts";
import { SUPERBLOCK_OFFSETS } from "../ondisk/superblock.ts";
import type { Chunk } from "../volume/chunk.ts";
import type { Volume } from "../volume/volume.ts";

/** Moving a chunk may take a new system chunk. */
const SYSTEM_CHUNK_ROOM = 32 * MIB;

/** One stripe of a chunk. */
export interface DeviceExtent {
  readonly chunk: Chunk;
  readonly devid: number;
  readonly start: Physical;
  readonly end: Physical;
}

/** From the start of the device. They come from the chunk map, so no device tree is needed. */
export function extentsOn({ chunks }: Volume, devid: number): DeviceExtent[] {
  return chunks.all
    .flatMap((chunk) =>
      chunk.stripes
        .filter((stripe) => stripe.devid === devid)
        .map(({ offset }) => ({ chunk, devid, start: offset, end: offset + chunk.stripeSize })),
    )
    .sort((a, b) => a.start - b.start);
}

/** The address that is stored at an offset, or all those of which it holds the parity. */
export function addressesAt(
  { chunk, devid, start }: DeviceExtent,
  offset: Physical,
): { role: "copy" | "parity"; addresses: Logical[] } {
  const depth = offset - start;
  if (!chunk.profile.striped) return { role: "copy", addresses: [chunk.start + depth] };
  const rowStart = chunk.start + roundDown(depth, STRIPE_LENGTH) * chunk.dataStripes;
  const row = Array.from(
    { length: chunk.dataStripes },
    (_, column) => rowStart + column * STRIPE_LENGTH + (depth % STRIPE_LENGTH),
  );
  for (const address of row) {
    for (let copy = 0; copy < chunk.profile.copies; copy++) {
      if (chunk.locate(address, copy).devid === devid) {
        return { role: "copy", addresses: [address] };
      }
    }
  }
  return { role: "parity", addresses: row };
}

/**
 * The size down to which a resize is sure to work, without a balance before it. The chunks past the
 * new end must each move, whole, into a gap before it.
 */
export function smallestSize(extents: readonly DeviceExtent[]): number {
  const gaps = extents.slice(1).map(({ start }, index) => ({
    start: extents[index]!.end,
    end: start,
  }));
  let size = extents.reduce((total, { start, end }) => total + end - start, RESERVED_START);
  let largestMoved = 0;
  for (const { start, end } of extents.toReversed()) {
    if (end - 1 <= size) break;
    const length = end - start;
    const gap = gaps.find((each) => each.end - each.start >= length);
    if (!gap) {
      size = end;
      break;
    }
    // A chunk around a superblock holds less than its length, so what moves there may need two.
    if (SUPERBLOCK_OFFSETS.some((at) => at >= gap.start && at < gap.start + length)) size += length;
    gap.start += length;
    largestMoved = Math.max(largestMoved, length);
  }
  return largestMoved > 0 ? size + largestMoved + SYSTEM_CHUNK_ROOM : size;
}
