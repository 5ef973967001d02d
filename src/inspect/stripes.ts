import type { Logical, Physical } from "../ondisk/addresses.ts";
import { extentsOn } from "./device-layout.ts";
import type { DeviceFacts } from "./devices.ts";
import type { Inspection } from "./inspection.ts";
import { typeOfChunk, usedIn, type ChunkType } from "./space.ts";

/** The part of a chunk that lies in one place on one device. */
export interface StripeFacts {
  readonly devid: number;
  readonly physical: Physical;
  readonly length: number;
  /** Its rank on the device, from 1: by offset, and by the address of its chunk. */
  readonly physicalNumber: number;
  readonly logicalNumber: number;
  readonly type: ChunkType;
  readonly profile: string;
  readonly logical: Logical;
  readonly chunkLength: number;
  /** Of the whole chunk; undefined if its block group is lost. */
  readonly used: number | undefined;
}

/** By device, then by offset. */
export function stripeFactsOf(
  inspection: Inspection,
  devices: readonly DeviceFacts[],
): StripeFacts[] {
  const { volume } = inspection;
  const used = new Map(volume.chunks.all.map((chunk) => [chunk, usedIn(inspection, chunk)]));
  return devices.flatMap(({ devid }) => {
    const extents = extentsOn(volume, devid);
    const byAddress = extents.toSorted((a, b) => a.chunk.start - b.chunk.start);
    const ranks = new Map(byAddress.map((extent, index) => [extent, index + 1]));
    return extents.map((extent, index) => {
      const { chunk } = extent;
      return {
        devid,
        physical: extent.start,
        length: chunk.stripeSize,
        physicalNumber: index + 1,
        logicalNumber: ranks.get(extent)!,
        type: typeOfChunk(chunk),
        profile: chunk.profile.name,
        logical: chunk.start,
        chunkLength: chunk.length,
        used: used.get(chunk),
      };
    });
  });
}
