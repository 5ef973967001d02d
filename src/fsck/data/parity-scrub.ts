/** Compares RAID5 and RAID6 parity with the data that it protects. */
import { isZeros } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { addScaled } from "../../ondisk/parity.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { isStale } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";

/**
 * By devid, the sectors in use that wrong parity leaves unprotected. A row with an absent device
 * is passed over, and so is parity over a sector in `knownBad`.
 */
export async function scrubParity(
  volume: Volume,
  used: IntervalSet,
  knownBad: IntervalSet,
  task: Task,
): Promise<Map<number, IntervalSet>> {
  const { sectorSize } = volume.superblock;
  const exposed = new Map<number, IntervalSet>();
  for (const chunk of volume.chunks.all.filter(({ profile }) => profile.parity > 0)) {
    const { rowSize } = chunk;
    for (const row of rowsInUse(chunk, used, rowSize)) {
      syndromesOf(volume, chunk, row)?.forEach((syndrome, which) => {
        const { devid } = chunk.locateColumn(row, chunk.dataStripes + which);
        for (let depth = 0; depth < STRIPE_LENGTH; depth += sectorSize) {
          if (isZeros(syndrome.subarray(depth, depth + sectorSize))) continue;
          const sectors = Array.from(
            { length: chunk.dataStripes },
            (_, n) => row + n * STRIPE_LENGTH + depth,
          );
          if (sectors.some((address) => knownBad.overlaps(address, address + sectorSize))) continue;
          for (const address of sectors.filter((each) => used.overlaps(each, each + sectorSize))) {
            if (!exposed.has(devid)) exposed.set(devid, new IntervalSet());
            exposed.get(devid)!.add(address, address + sectorSize);
          }
        }
      });
      task.advance(rowSize);
      if (task.due) await task.pause();
    }
  }
  return exposed;
}

function* rowsInUse(chunk: Chunk, used: IntervalSet, rowSize: number): Generator<Logical> {
  let row = chunk.start;
  for (const [start, end] of used.within(chunk.start, chunk.end)) {
    row = Math.max(row, start - ((start - chunk.start) % rowSize));
    for (; row < end; row += rowSize) yield row;
  }
}

/** Stored parity plus computed parity, for P and then Q: zeros wherever the two agree. */
function syndromesOf(volume: Volume, chunk: Chunk, row: Logical): Uint8Array[] | undefined {
  const columns = [];
  for (const column of chunk.stripes.keys()) {
    const { devid, offset } = chunk.locateColumn(row, column);
    const member = volume.members.get(devid);
    const bytes = new Uint8Array(STRIPE_LENGTH);
    if (!member || isStale(member, volume.superblock) || member.device.read(bytes, offset)) {
      return undefined;
    }
    columns.push(bytes);
  }
  const syndromes = columns.splice(chunk.dataStripes);
  for (const [which, syndrome] of syndromes.entries()) {
    columns.forEach((data, column) => addScaled(syndrome, data, which * column));
  }
  return syndromes;
}
