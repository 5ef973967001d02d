/** What a scan reads: whole devices, or only the chunks that hold tree blocks. */
import type { Device } from "../../devices/device.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { isStale } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";

/** Fills all of `target`, or gives a reason why not. */
export type Reader = (target: Uint8Array, offset: number) => string | undefined;

export interface Area {
  /** What the records of its blocks give as their device. */
  readonly device: number;
  readonly start: number;
  readonly end: number;
  /** One for each copy. */
  readonly readers: readonly Reader[];
  /** Set if offsets are logical addresses: a block then counts only at the one that it states. */
  readonly isLogical?: boolean;
  /** Where the first byte from `offset` on lies that is in no hole. */
  readonly skipHole?: (offset: number) => number;
}

export function deviceArea(device: Device, number: number, start = 0, end = device.size): Area {
  const skipHole = (offset: number): number => offset + (device.holeAt?.(offset) ?? 0);
  const read: Reader = (target, offset) => device.read(target, offset);
  return { device: number, start, end: Math.min(end, device.size), readers: [read], skipHole };
}

export function holdsTreeBlocks({ flags }: { readonly flags: number }): boolean {
  return (flags & (BlockGroupFlag.METADATA | BlockGroupFlag.SYSTEM)) !== 0;
}

export function chunkAreas(volume: Volume): Area[] {
  return volume.chunks.all.filter(holdsTreeBlocks).map((chunk) => {
    // Parity is slow to work out, and adds little while every device is there. So does md's.
    const routes = volume.space
      .routes(chunk.start)
      .filter((route) => !route.alternative)
      .filter((route) => route.without === undefined || isDegraded(volume, chunk));
    const readers = routes.map(
      (route): Reader =>
        (target, address) =>
          volume.space.read(target, address, route),
    );
    const { skipHole } = volume.space;
    const longest = skipHole ? Infinity : chunk.dataStripes * largestDevice(volume);
    const end = Math.min(chunk.end, chunk.start + longest);
    return { device: 0, start: chunk.start, end, readers, isLogical: true, skipHole };
  });
}

function isDegraded({ members, superblock }: Volume, { stripes }: Chunk): boolean {
  return stripes.some(
    ({ devid }) => !members.has(devid) || isStale(members.get(devid)!, superblock),
  );
}

/** No stripe is longer, whatever a damaged chunk item says. */
function largestDevice({ members }: Volume): number {
  return Math.max(0, ...[...members.values()].map(({ device }) => device.size));
}
