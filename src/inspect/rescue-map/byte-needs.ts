/** From logical addresses to the copies of them that are worth reading. */
import { IntervalSet } from "../../base/interval-set.ts";
import { roundDown, roundUp } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import {
  LONGEST_PROBE,
  NOT_YET_READ,
  type Probe,
  type ReadTrace,
} from "../../devices/host/read-trace.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import type { Route } from "../../volume/address-space.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";

export class ByteNeeds {
  /** What has failed wherever it is stored. */
  readonly lost = new IntervalSet();
  private longest = LONGEST_PROBE;

  constructor(
    private readonly volume: Volume,
    private readonly trace: ReadTrace,
    private readonly task: Task,
  ) {}

  /** The first copy of each sector that has not failed, unless another is at hand already. */
  oneCopy(start: Logical, end: Logical): void {
    for (const [chunk, address, length] of this.pieces(start, end)) {
      const copies = this.copiesOf(address);
      const isAtHand = (route: Route): boolean => {
        const { failed, untried } = this.probe(address, length, route);
        return failed + untried === 0;
      };
      if (copies.length === 1 || !copies.some(isAtHand)) {
        this.firstOf(copies, chunk, address, length);
      }
    }
  }

  everyCopy(start: Logical, end: Logical): void {
    for (const probe of this.probesOfAll(start, end)) this.trace.need(probe);
  }

  isAllTried(start: Logical, end: Logical): boolean {
    for (const { untried } of this.probesOfAll(start, end)) if (untried > 0) return false;
    return true;
  }

  private firstOf(copies: readonly Route[], chunk: Chunk, address: Logical, length: number): void {
    const { trace } = this;
    const { sectorSize } = this.volume.superblock;
    const [route, ...others] = copies;
    if (!route) return this.rebuild(chunk, address, length);
    const probe = this.probe(address, length, route);
    if (probe.failed > 0 && probe.failed < length && length > sectorSize) {
      const half = roundUp(length / 2, sectorSize);
      this.firstOf(copies, chunk, address, half);
      return this.firstOf(copies, chunk, address + half, length - half);
    }
    trace.need(probe);
    if (probe.failed > 0) this.firstOf(others, chunk, address, length);
  }

  /** Which of its members md needs for a rebuild shows only when that is tried. */
  private rebuild(chunk: Chunk, address: Logical, length: number): void {
    const { space } = this.volume;
    const row = this.probesOfRow(chunk, address, length);
    for (const probe of row) this.trace.need(probe);
    if (row.length > 0 && row.filter(({ failed }) => failed).length <= chunk.profile.parity) return;
    const copies = this.copiesOf(address);
    const rebuilds = space
      .routes(address)
      .filter((each) => each.alternative && !copies.includes(each));
    for (let at = address; at < address + length; at += STRIPE_LENGTH) {
      const size = Math.min(STRIPE_LENGTH, address + length - at);
      if (rebuilds.every((route) => this.probe(at, size, route).failed > 0)) {
        this.lost.add(at, at + size);
      }
    }
  }

  private *probesOfAll(start: Logical, end: Logical): Generator<Probe> {
    for (const [chunk, address, length] of this.pieces(start, end)) {
      for (const route of this.copiesOf(address)) yield this.probe(address, length, route);
      yield* this.probesOfRow(chunk, address, length);
    }
  }

  /** All that shares parity with a piece, and the parity. None, in a chunk without. */
  private probesOfRow(chunk: Chunk, address: Logical, length: number): Probe[] {
    if (chunk.profile.parity === 0) return [];
    return chunk.stripes.map((_, column) => {
      const { devid, offset } = chunk.locateColumn(address, column);
      const device = this.volume.members.get(devid)?.device;
      return this.probeBy(length, (target) => (device ? device.read(target, offset) : "missing"));
    });
  }

  /** The routes that read stored bytes, from md's mirrors too. */
  private copiesOf(address: Logical): Route[] {
    const { space } = this.volume;
    const isStored = (route: Route): boolean =>
      route.alternative ? !!space.holderOf?.(address, route) : route.without === undefined;
    return space.routes(address).filter(isStored);
  }

  private probe(address: Logical, length: number, route: Route): Probe {
    return this.probeBy(length, (target) => this.volume.space.read(target, address, route));
  }

  private probeBy(length: number, read: (target: Uint8Array) => string | undefined): Probe {
    if (this.task.due) this.task.report();
    try {
      return this.trace.probe(length, read);
    } catch (error) {
      if (error !== NOT_YET_READ) throw error;
      // A container lacks a table, or a member to rebuild from, and has now asked for it. What
      // follows in a piece stays unknown until the next round, so the pieces had better be short.
      this.longest = STRIPE_LENGTH;
      return { places: [], failed: 0, untried: length };
    }
  }

  /** Whole sectors that lie side by side on a device. What lies in no chunk is left out. */
  private *pieces(start: Logical, end: Logical): Generator<[Chunk, Logical, length: number]> {
    const { chunks, superblock, members } = this.volume;
    const limit = roundUp(end, superblock.sectorSize);
    // No stripe is longer, whatever a damaged item says.
    const largest = Math.max(...Array.from(members.values(), ({ device }) => device.size));
    for (let address = roundDown(start, superblock.sectorSize); address < limit;) {
      const chunk = chunks.find(address);
      if (!chunk || address >= chunk.start + chunk.dataStripes * largest) {
        address = chunks.all.find((each) => each.start > address)?.start ?? limit;
        continue;
      }
      const length = Math.min(limit - address, chunk.contiguousFrom(address), this.longest);
      yield [chunk, address, length];
      address += length;
    }
  }
}
