/** Looks on the devices for what a chunk should hold, and knows it by its checksum or its look. */
import { bufferOf, sameBytes } from "../../base/bytes.ts";
import { NumberMap } from "../../base/number-map.ts";
import { MIB, roundDown, roundUp } from "../../base/numbers.ts";
import { once } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import type { Interval } from "../../base/interval-set.ts";
import type { Device } from "../../devices/device.ts";
import type { Logical, Physical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";
import { deviceArea, holdsTreeBlocks } from "../scan/areas.ts";
import { formatOf } from "../scan/recogniser.ts";
import { readAroundErrors, Scan } from "../scan/scan.ts";
import { checksumKey } from "../trees/old-checksums.ts";
import { sightingIn, type Sighting } from "./found-space.ts";
import { landmarksOf, type Landmark } from "./landmarks.ts";
import { stripePlaceOf } from "./stripes.ts";

/** Each probe is a seek on every device, and a few settle a stripe. */
const PROBES_PER_STRIPE = 6;
/** Damage mostly covers one stretch of a device, so the probes are spread over parts of a chunk. */
const PARTS = 3;
const ENOUGH_BLOCKS = 64;
/** A sweep looks for this many sectors at most, spread over all that it is after. */
const MOST_SAMPLES = 2 ** 21;
const SWEEP_WINDOW = MIB;
const AMBIGUOUS = -1;
/** A sector that is seen more often than this is a pattern that fills free space. */
const MOST_SIGHTINGS = 64;

interface Probe extends Landmark {
  readonly depth: number;
}

export class Prober {
  private readonly sector: Uint8Array;
  private readonly sumOfZeros: Uint8Array;
  private readonly probes = new WeakMap<Chunk, Probe[]>();
  private readonly landmarks = once(() => landmarksOf(this.volume, this.task));

  constructor(
    private readonly volume: Volume,
    private readonly task: Task,
  ) {
    this.sector = new Uint8Array(volume.superblock.sectorSize);
    this.sumOfZeros = new Uint8Array(volume.checksum.digest(this.sector));
  }

  /** What of a chunk is seen if one of its stripes, whichever, starts at this place. */
  sight(chunk: Chunk, device: Device, start: Physical): Sighting[] {
    if (this.task.due) this.task.report();
    return [
      ...(holdsTreeBlocks(chunk) ? this.sightBlocks(chunk, device, start) : []),
      ...(chunk.flags & BlockGroupFlag.DATA ? this.sightData(chunk, device, start) : []),
    ];
  }

  /** Reads whole devices in search of the data at the addresses that are `wanted`. */
  async sweep(
    devices: readonly Device[],
    wanted: (address: Logical) => boolean,
  ): Promise<Sighting[]> {
    const samples = this.sample(wanted);
    if (!samples) return [];
    const { task, sector } = this;
    const sightings: Sighting[] = [];
    const counts = new NumberMap();
    const window = Buffer.allocUnsafeSlow(SWEEP_WINDOW);
    task.begin(
      "Searching for data",
      devices.reduce((sum, { size }) => sum + size, 0),
    );
    for (const device of devices) {
      const { readers, skipHole } = deviceArea(device, 0);
      for (let offset = 0; offset < device.size; offset += SWEEP_WINDOW) {
        task.advance(SWEEP_WINDOW);
        if (task.due) await task.pause();
        if ((skipHole?.(offset) ?? offset) >= offset + SWEEP_WINDOW) continue;
        readAroundErrors(readers[0]!, window, offset);
        for (let at = 0; at < SWEEP_WINDOW; at += sector.length) {
          const digest = this.volume.checksum.digest(window.subarray(at, at + sector.length));
          const address = samples.get(shortFormOf(digest)) ?? AMBIGUOUS;
          if (address === AMBIGUOUS) continue;
          const count = (counts.get(address) ?? 0) + 1;
          counts.set(address, count);
          if (count <= MOST_SIGHTINGS) sightings.push({ address, device, offset: offset + at });
        }
      }
    }
    return sightings;
  }

  /** By the short form of a checksum, its sector's address. Undefined if there is none to look for. */
  private sample(wanted: (address: Logical) => boolean): NumberMap | undefined {
    let count = 0;
    for (const { address } of this.sums()) if (wanted(address)) count++;
    if (count === 0) return undefined;
    const stride = Math.ceil(count / MOST_SAMPLES);
    const samples = new NumberMap();
    for (const { address, sum } of this.sums()) {
      if (!wanted(address) || count-- % stride !== 0) continue;
      const short = shortFormOf(sum);
      samples.set(short, samples.get(short) === undefined ? address : AMBIGUOUS);
    }
    return samples;
  }

  private sightBlocks(chunk: Chunk, device: Device, start: Physical): Sighting[] {
    const { volume } = this;
    const scan = new Scan(
      [deviceArea(device, 0, start, start + chunk.stripeSize)],
      [formatOf(volume)],
    );
    const { index } = scan.state;
    for (const windows = scan.windows(); index.count < ENOUGH_BLOCKS && !windows.next().done;) {
      if (this.task.due) this.task.report();
    }
    return Array.from(index.ofFilesystems(volume.blocks.fsids), (record) =>
      sightingIn(index, record, [device]),
    ).filter(
      ({ address, offset }) =>
        address >= chunk.start &&
        address < chunk.end &&
        stripePlaceOf(chunk, address).depth === offset - start,
    );
  }

  private sightData(chunk: Chunk, device: Device, start: Physical): Sighting[] {
    const { sector } = this;
    if (!this.probes.has(chunk)) this.probes.set(chunk, this.chooseProbes(chunk));
    return this.probes
      .get(chunk)!
      .filter(({ depth, matches }) => !device.read(sector, start + depth) && matches(sector))
      .map(({ address, depth }) => ({ address, device, offset: start + depth }));
  }

  private chooseProbes(chunk: Chunk): Probe[] {
    const length = roundUp(chunk.length / PARTS, STRIPE_LENGTH);
    const probes = Array.from({ length: PARTS }, (_, part) => chunk.start + part * length)
      .filter((start) => start < chunk.end)
      .flatMap((start) =>
        spread(chunk, this.sealedSectors([start, Math.min(start + length, chunk.end)])),
      );
    const stripes = new Set(probes.map(({ address }) => stripePlaceOf(chunk, address).stripe));
    // Finding landmarks takes a walk over all files, so it waits until a stripe has no checksum.
    if (stripes.size * chunk.profile.copies >= chunk.stripes.length) return probes;
    const inside = this.landmarks().filter(
      ({ address }) => address >= chunk.start && address < chunk.end,
    );
    return [...probes, ...spread(chunk, inside)];
  }

  private *sealedSectors(range: Interval): Generator<Landmark> {
    for (const { address, sum } of this.sums(range)) {
      yield { address, matches: (sector) => this.volume.checksum.matches(sector, sum, 0) };
    }
  }

  /** The checksums in a range, but for those of zeros, which are found everywhere. */
  private *sums(
    [start, end]: Interval = [0, Number.MAX_SAFE_INTEGER],
  ): Generator<{ address: Logical; sum: Uint8Array }> {
    const { size } = this.volume.checksum;
    const range = { first: checksumKey(start), last: checksumKey(end - 1) };
    for (const cursor = this.volume.tree(TreeId.CSUM)?.items(range); cursor?.next();) {
      const data = cursor.item.data();
      let address = cursor.item.offset;
      for (
        let at = 0;
        at < data.length && address < end;
        at += size, address += this.sector.length
      ) {
        const sum = data.subarray(at, at + size);
        if (!sameBytes(sum, this.sumOfZeros)) yield { address, sum };
      }
      if (this.task.due) this.task.report();
    }
  }
}

/** A few sectors of each stripe, in different rows. */
function spread(chunk: Chunk, candidates: Iterable<Landmark>): Probe[] {
  const probes: Probe[] = [];
  const taken = chunk.stripes.map(() => 0);
  const enough = (PROBES_PER_STRIPE * chunk.stripes.length) / chunk.profile.copies;
  let lastUnit = -1;
  for (const { address, matches } of candidates) {
    const unit = roundDown(address, STRIPE_LENGTH);
    if (unit === lastUnit) continue;
    lastUnit = unit;
    const { stripe, depth } = stripePlaceOf(chunk, address);
    if (taken[stripe]!++ < PROBES_PER_STRIPE) probes.push({ address, depth, matches });
    if (probes.length >= enough) break;
  }
  return probes;
}

/** As much of a checksum as a number holds. */
function shortFormOf(sum: Uint8Array): number {
  return bufferOf(sum).readUIntLE(0, Math.min(sum.length, 6));
}
