/** Something was written over the start of a device, as far as its checksums can tell. */
import { isZeros } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { bisect, MIB, roundUp } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../../devices/accident.ts";
import { bytesAt } from "../../devices/container/layer.ts";
import type { Device } from "../../devices/device.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { MIN_BLOCK_SIZE, SUPERBLOCK_SIZE } from "../../ondisk/superblock.ts";
import type { Member, SuperblockCopy } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { addressAt, Landmarks, liesOn, type Landmark } from "./landmarks.ts";

/** So many landmarks in a row that fail are more than the odd bad sector. */
const RUN = 8;

/** A lost superblock alone, with all else in place, is a finding of its own. */
export function overwrittenStart(volume: Volume, { device, devid, copies }: Member): Accident[] {
  const isGone = ({ fault }: SuperblockCopy): boolean => fault === "zeros" || fault === "magic";
  if (!copies[0] || !isGone(copies[0]) || volume.superblock.isMetadump) return [];
  const landmarks = new Landmarks(volume, devid);
  const runFrom = (offset: number): Landmark[] => {
    const run = [];
    for (const landmark of landmarks.from(offset)) if (run.push(landmark) === RUN) break;
    return run;
  };
  const isDestroyed = (landmark: Landmark): boolean => liesOn(device, landmark) === false;
  const [first] = runFrom(0);
  if (!first || !isDestroyed(first)) return [];

  const steps = Math.ceil(device.size / MIN_BLOCK_SIZE);
  const step = bisect(steps, (each) => {
    const run = runFrom(each * MIN_BLOCK_SIZE);
    return run.length < RUN || !run.every(isDestroyed);
  });
  const edge = runFrom(Math.max(step - 1, 0) * MIN_BLOCK_SIZE).concat(
    runFrom(step * MIN_BLOCK_SIZE),
  );
  const intact = edge.find((landmark) => !isDestroyed(landmark))?.offset;
  const destroyed = [
    ...edge,
    ...copies.filter(isGone).map(({ offset }) => ({ offset, length: SUPERBLOCK_SIZE })),
  ].filter(({ offset }) => offset < (intact ?? device.size));
  const least = Math.max(...destroyed.map(({ offset, length }) => offset + length));
  const areZeros = destroyed.every(({ offset, length }) =>
    isZeros(bytesAt(device, offset, length) ?? Uint8Array.of(1)),
  );
  const most = areZeros && intact ? endOfZeros(device, least, intact) : intact;

  const suspectData = new IntervalSet();
  const end = roundUp(most ?? device.size, STRIPE_LENGTH);
  for (const stripe of landmarks.stripes.filter(({ start }) => start < end)) {
    suspectData.add(
      stripe.chunk.start,
      end < stripe.end ? addressAt(stripe, end) : stripe.chunk.end,
    );
  }
  const facts = { name: displayName(device.name), isZeros: areZeros, least, most };
  return [{ problem: problem("start-overwritten", facts), explains: "all", suspectData }];
}

/** The bytes of free space that are still there tell too. A few samples will do. */
function endOfZeros(device: Device, start: number, limit: number): number {
  const stride = Math.max(roundUp((limit - start) / 256, MIN_BLOCK_SIZE), MIB / 16);
  for (let offset = start; offset < limit; offset += stride) {
    if (!isZeros(bytesAt(device, offset, MIN_BLOCK_SIZE) ?? new Uint8Array())) return offset;
  }
  return limit;
}
