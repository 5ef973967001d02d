import type { Device } from "../../devices/device.ts";
import { lengthOfPatch, OverlayDevice, type Patch } from "../../devices/overlay-device.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";

export interface Write extends Patch {
  readonly devid: number;
}

/** Every byte that a repair writes. */
export interface Changes {
  /** Into free space, or over bad copies: the old filesystem misses none of these places. */
  readonly blocks: readonly Write[];
  /** In the order of writing. */
  readonly superblocks: readonly Write[];
}

export function writesOf({ blocks, superblocks }: Changes): Write[] {
  return [...blocks, ...superblocks];
}

export function sizeOf(changes: Changes): number {
  return writesOf(changes).reduce((sum, write) => sum + lengthOfPatch(write), 0);
}

/** The writes that put one copy of `bytes` at an address. They leave parity as it is. */
export function writesToCopy(
  chunk: Chunk,
  address: Logical,
  bytes: Uint8Array,
  copy: number,
): Write[] {
  const writes = [];
  for (let done = 0; done < bytes.length;) {
    const piece = bytes.subarray(done, done + chunk.contiguousFrom(address + done));
    writes.push({ ...chunk.locate(address + done, copy), bytes: piece });
    done += piece.length;
  }
  return writes;
}

/** The changes of a second plan laid over those of the first, on whose result it was made. */
export function followedBy(first: Changes, second: Changes): Changes {
  const merged = (writes: Write[]): Write[] => [
    ...new Map(writes.map((write) => [`${write.devid} ${write.offset}`, write])).values(),
  ];
  return {
    blocks: merged([...first.blocks, ...second.blocks]),
    superblocks: merged([...first.superblocks, ...second.superblocks]),
  };
}

/** The devices as the changes would leave them. */
export function plannedDevices({ members }: Volume, changes: Changes): Device[] {
  const writes = writesOf(changes);
  const writesTo = (devid: number): Write[] => writes.filter((write) => write.devid === devid);
  return [...members.values()].map(
    ({ devid, device }) => new OverlayDevice(device, writesTo(devid)),
  );
}
