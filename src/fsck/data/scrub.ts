/** Reads every copy of all data that has checksums. This thread reads, and any thread compares. */
import { IntervalSet } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { WorkerPool, workerScript } from "../../base/worker-pool.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { TreeId } from "../../ondisk/key.ts";
import { isStoredCopy, type Route } from "../../volume/address-space.ts";
import type { Volume } from "../../volume/volume.ts";
import { isChecksumItem } from "./checksum-coverage.ts";
import { mismatches, type SumsJob } from "./sector-sums.ts";

/** Small enough to stay in the processor's cache between the read and the checksum. */
const PIECE_SIZE = 2 * MIB;

export interface Scrub {
  /** By copy number: what is wrong or unreadable on a device that is present and current. */
  readonly badCopies: readonly IntervalSet[];
  /** What only another mirror or the parity of an md array gives right. */
  readonly outvoted: IntervalSet;
  /** What no copy and no parity gives right. */
  readonly lost: IntervalSet;
}

/** Neighbouring sectors of one chunk. */
interface Piece {
  readonly start: Logical;
  readonly count: number;
  readonly sums: Uint8Array;
}

/** One stored copy of a piece, on its way. */
interface Reading {
  readonly route: Route;
  readonly data: Uint8Array;
  /** The sectors that do not match. Undefined if the copy could not be read in one go. */
  readonly wrong: Promise<number[]> | undefined;
}

export async function scrubData(volume: Volume, workers: number, task: Task): Promise<Scrub> {
  const scrubber = new Scrubber(volume, workers);
  try {
    for (const piece of piecesOf(volume)) {
      await scrubber.verify(piece);
      task.advance(piece.count * volume.superblock.sectorSize);
      if (task.due) await task.pause();
    }
    await scrubber.settleDownTo(0);
  } finally {
    await scrubber.pool.close();
  }
  return scrubber;
}

function* piecesOf(volume: Volume): Generator<Piece> {
  const { checksum, superblock, chunks } = volume;
  const { sectorSize } = superblock;
  for (const cursor = volume.tree(TreeId.CSUM)?.items(); cursor?.next();) {
    const { item } = cursor;
    if (!isChecksumItem(item)) continue;
    const end = item.offset + (item.size / checksum.size) * sectorSize;
    for (let start = item.offset; start < end && Number.isSafeInteger(start);) {
      const chunkEnd = chunks.find(start)?.end ?? end;
      const count = Math.ceil(Math.min(end - start, chunkEnd - start, PIECE_SIZE) / sectorSize);
      const at = item.at + ((start - item.offset) / sectorSize) * checksum.size;
      // A copy, since a view would take its whole leaf to another thread.
      const sums = new Uint8Array(item.leaf.bytes.subarray(at, at + count * checksum.size));
      yield { start, count, sums };
      start += count * sectorSize;
    }
  }
}

class Scrubber implements Scrub {
  readonly badCopies: IntervalSet[] = [];
  readonly outvoted = new IntervalSet();
  readonly lost = new IntervalSet();
  readonly pool: WorkerPool<SumsJob, number[]>;
  private readonly sectorSize: number;
  private readonly sector: Uint8Array;
  private readonly underWay: { piece: Piece; readings: Reading[] }[] = [];
  private readonly spareBuffers: Uint8Array[] = [];

  constructor(
    private readonly volume: Volume,
    workers: number,
  ) {
    const { checksum, superblock } = volume;
    this.sectorSize = superblock.sectorSize;
    this.sector = new Uint8Array(this.sectorSize);
    const compare = (job: SumsJob): number[] => mismatches(checksum, job);
    const script = workerScript("scrub-worker");
    this.pool = new WorkerPool(script, compare, workers, superblock.fields.csumType);
  }

  async verify(piece: Piece): Promise<void> {
    const { sectorSize } = this;
    const { space } = this.volume;
    const readings = [];
    for (const route of space.routes(piece.start).filter(isStoredCopy)) {
      const data = this.spareBuffers.pop() ?? new Uint8Array(new SharedArrayBuffer(PIECE_SIZE));
      const failure = space.read(data.subarray(0, piece.count * sectorSize), piece.start, route);
      const job = failure
        ? undefined
        : await this.pool.submit({ sectorSize, data, sums: piece.sums });
      readings.push({ route, data, wrong: job?.result });
    }
    this.underWay.push({ piece, readings });
    await this.settleDownTo(this.pool.depth);
  }

  async settleDownTo(count: number): Promise<void> {
    while (this.underWay.length > count) {
      const { piece, readings } = this.underWay.shift()!;
      let unproven: number[] | undefined;
      for (const { route, data, wrong } of readings) {
        const failed = wrong ? await wrong : this.readSingly(piece, route, allSectorsOf(piece));
        if (wrong) for (const index of failed) this.noteBad(piece, route, index);
        unproven = unproven?.filter((index) => failed.includes(index)) ?? failed;
        this.spareBuffers.push(data);
      }
      this.tryOtherRoutes(piece, unproven ?? allSectorsOf(piece));
    }
  }

  private tryOtherRoutes(piece: Piece, sectors: number[]): void {
    let unproven = sectors;
    for (const route of this.volume.space.routes(piece.start)) {
      if (isStoredCopy(route)) continue;
      const rest = this.readSingly(piece, route, unproven);
      const outvoted = route.alternative ? unproven.filter((index) => !rest.includes(index)) : [];
      for (const index of outvoted) this.outvoted.add(...this.boundsOf(piece, index));
      unproven = rest;
    }
    for (const index of unproven) this.lost.add(...this.boundsOf(piece, index));
  }

  /** Gives the sectors that the route does not prove. */
  private readSingly(piece: Piece, route: Route, sectors: readonly number[]): number[] {
    const { space, checksum } = this.volume;
    return sectors.filter((index) => {
      const failure = space.read(this.sector, piece.start + index * this.sectorSize, route);
      if (!failure && checksum.matches(this.sector, piece.sums, index * checksum.size)) {
        return false;
      }
      if (isStoredCopy(route) && (!failure || failure === "io-error")) {
        this.noteBad(piece, route, index);
      }
      return true;
    });
  }

  private noteBad(piece: Piece, { copy }: Route, index: number): void {
    (this.badCopies[copy] ??= new IntervalSet()).add(...this.boundsOf(piece, index));
  }

  private boundsOf({ start }: Piece, index: number): [Logical, Logical] {
    return [start + index * this.sectorSize, start + (index + 1) * this.sectorSize];
  }
}

function allSectorsOf({ count }: Piece): number[] {
  return Array.from({ length: count }, (_, index) => index);
}
