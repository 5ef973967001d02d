/** The last resort: a map of where things were seen, with no record of any chunk. */
import { MIB, roundDown } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag, PROFILES, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import type { ChunkMap } from "../../volume/chunk-map.ts";
import { Chunk } from "../../volume/chunk.ts";
import type { Fix } from "./stripes.ts";

const [SINGLE] = PROFILES;
/** Data with no checksum of its own is never seen, so a run of data is taken to go on this far. */
const OVERHANG = 16 * MIB;

/** A stretch of addresses that all lie at one distance from their place on a device. */
interface Run {
  readonly start: Logical;
  end: Logical;
  readonly devid: number;
  readonly shift: number;
  flags: number;
}

/** Pieces of the address space that `known` lacks, each as a chunk of one stripe. */
export function fragmentsOf(
  blocks: readonly Fix[],
  data: readonly Fix[],
  known: ChunkMap,
): Chunk[] {
  const runs: Run[] = [];
  for (const unit of bestUnits(blocks, data)) {
    if (known.overlaps(unit.start, unit.end)) continue;
    const last = runs.at(-1);
    if (
      last?.devid === unit.devid &&
      last.shift === unit.shift &&
      !known.overlaps(last.end, unit.end)
    ) {
      last.end = unit.end;
      last.flags |= unit.flags;
    } else {
      runs.push(unit);
    }
  }
  for (const [at, run] of runs.entries()) {
    if (!(run.flags & BlockGroupFlag.DATA)) continue;
    const limit = Math.min(run.end + OVERHANG, runs[at + 1]?.start ?? Infinity);
    while (run.end < limit && !known.overlaps(run.end, run.end + STRIPE_LENGTH)) {
      run.end += STRIPE_LENGTH;
    }
  }
  return runs.map(
    ({ start, end, devid, shift, flags }) =>
      new Chunk(start, end - start, flags, SINGLE!, [{ devid, offset: start + shift }]),
  );
}

/**
 * In every profile, 64 KiB of addresses lie side by side. Where such a unit was seen in several
 * places, the one with most sightings wins, then the one that most other units agree with.
 */
function bestUnits(blocks: readonly Fix[], data: readonly Fix[]): Run[] {
  const units = new Map<string, Run & { sightings: number }>();
  const popularity = new Map<string, number>();
  const note = ({ address, devid, offset }: Fix, flag: number): void => {
    const start = roundDown(address, STRIPE_LENGTH);
    const shift = offset - address;
    const name = `${start} ${devid} ${shift}`;
    const unit = units.get(name) ?? {
      start,
      end: start + STRIPE_LENGTH,
      devid,
      shift,
      flags: 0,
      sightings: 0,
    };
    unit.flags |= flag;
    unit.sightings++;
    units.set(name, unit);
    popularity.set(`${devid} ${shift}`, (popularity.get(`${devid} ${shift}`) ?? 0) + 1);
  };
  for (const fix of blocks) note(fix, BlockGroupFlag.METADATA);
  for (const fix of data) note(fix, BlockGroupFlag.DATA);
  const backing = ({ devid, shift }: Run): number => popularity.get(`${devid} ${shift}`)!;
  return [...units.values()]
    .sort((a, b) => a.start - b.start || b.sightings - a.sightings || backing(b) - backing(a))
    .filter((unit, at, all) => unit.start !== all[at - 1]?.start);
}
