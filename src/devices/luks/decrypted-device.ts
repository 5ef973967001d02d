import { roundDown, roundUp } from "../../base/numbers.ts";
import { SECTOR } from "../container/layer.ts";
import { memberIn, type Device, type ReadFailure } from "../device.ts";
import { CIPHERS } from "./ciphers.ts";
import type { Segment } from "./header.ts";

/**
 * It has no `holeAt` and no `placeOf`: a hole below decrypts to noise, and what lies in the file is
 * not what is read.
 */
export function decryptedDevice(source: Device, segment: Segment, key: Uint8Array): Device {
  const { sectorSize } = segment;
  const decrypt = CIPHERS.get(segment.cipher)!.withKey(key, sectorSize);
  const room = Math.max(0, source.size - segment.offset);
  const size = roundDown(Math.min(segment.size, room), sectorSize);

  function read(target: Uint8Array, offset: number, alternative?: number): ReadFailure | undefined {
    if (!(offset >= 0 && offset + target.length <= size)) return "past-end";
    const start = roundDown(offset, sectorSize);
    const length = roundUp(offset + target.length, sectorSize) - start;
    const sectors = length === target.length ? target : new Uint8Array(length);
    const failure = source.read(sectors, segment.offset + start, alternative);
    if (failure) return failure;
    decrypt(sectors, segment.firstIv + start / SECTOR);
    if (sectors !== target) target.set(sectors.subarray(offset - start).subarray(0, target.length));
    return undefined;
  }

  return {
    name: source.name,
    size,
    placement: { layer: "LUKS" },
    alternatives: source.alternatives,
    memberAt: (offset, alternative) => memberIn(source, segment.offset + offset, alternative),
    read,
    close() {},
  };
}
