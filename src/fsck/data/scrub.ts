/** Reads every copy of all data that has checksums. Any thread compares; see ReadPace for which reads. */
import { IntervalSet } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import { workerScript } from "../../base/own-files.ts";
import type { Task } from "../../base/task.ts";
import { WorkerPool } from "../../base/worker-pool.ts";
import type { FilePlace } from "../../devices/device.ts";
import { isChecksumItem } from "../../files/values/misplaced-checksums.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { TreeId } from "../../ondisk/key.ts";
import { isStoredCopy, type Route } from "../../volume/address-space.ts";
import type { Volume } from "../../volume/volume.ts";
import { ReadPace } from "./read-pace.ts";
import { compareSums, type SumsJob, type SumsResult } from "./sector-sums.ts";

/** What this thread reads in one go. */
const PIECE_SIZE = 2 * MIB;
/** A job that reads for itself needs no buffer of its size, and fewer jobs cost less. */
const SHARED_PIECE_SIZE = 8 * MIB;

export interface Scrub {
  /** By copy number: what is wrong or unreadable on a device that is present and current. */
  readonly badCopies: readonly IntervalSet[];
  /** What only another mirror or the parity of an md array gives right. */
  readonly outvoted: IntervalSet;
  /** What no copy and no parity gives right. */
  readonly lost: IntervalSet;
}

/** Neighbouring sectors of one chunk. */
interface Run {
  readonly start: Logical;
  readonly count: number;
  readonly sums: Uint8Array;
}

/** The part of a run that makes one job for each stored copy. */
interface Piece extends Run {
  /** Where there is a place, the job reads for itself. */
  readonly copies: readonly { route: Route; place: FilePlace | undefined }[];
}

/** One stored copy of a piece, on its way. */
interface Reading {
  readonly route: Route;
  /** What this thread read it into. */
  readonly buffer?: Uint8Array;
  /** Undefined if that read failed. */
  readonly result?: Promise<SumsResult>;
}

export async function scrubData(
  volume: Volume,
  workers: number,
  task: Task,
  wanted?: IntervalSet,
): Promise<Scrub> {
  const scrubber = new Scrubber(volume, workers);
  try {
    for (const run of runsOf(volume)) {
      for (let first = 0; first < run.count;) {
        const piece = scrubber.pieceOf(run, first, !wanted);
        const length = piece.count * volume.superblock.sectorSize;
        first += piece.count;
        if (wanted && !wanted.overlaps(piece.start, piece.start + length)) continue;
        await scrubber.verify(piece);
        task.advance(length);
        if (task.due) await task.pause();
      }
    }
    await scrubber.settleDownTo(0);
  } finally {
    await scrubber.pool.close();
  }
  return scrubber;
}

function* runsOf(volume: Volume): Generator<Run> {
  const { checksum, superblock, chunks } = volume;
  const { sectorSize } = superblock;
  for (const cursor = volume.tree(TreeId.CSUM)?.items(); cursor?.next();) {
    const { item } = cursor;
    if (!isChecksumItem(item)) continue;
    const end = item.offset + (item.size / checksum.size) * sectorSize;
    for (let start = item.offset; start < end && Number.isSafeInteger(start);) {
      const chunkEnd = chunks.find(start)?.end ?? end;
      const count = Math.ceil(Math.min(end - start, chunkEnd - start) / sectorSize);
      const at = item.at + ((start - item.offset) / sectorSize) * checksum.size;
      yield { start, count, sums: item.leaf.bytes.subarray(at, at + count * checksum.size) };
      start += count * sectorSize;
    }
  }
}

class Scrubber implements Scrub {
  readonly badCopies: IntervalSet[] = [];
  readonly outvoted = new IntervalSet();
  readonly lost = new IntervalSet();
  readonly pool: WorkerPool<SumsJob, SumsResult>;
  private readonly sectorSize: number;
  private readonly sector: Uint8Array;
  private readonly underWay: { piece: Piece; readings: Reading[] }[] = [];
  private readonly pace = new ReadPace();
  private readonly spareBuffers: Uint8Array[] = [];

  constructor(
    private readonly volume: Volume,
    workers: number,
  ) {
    const { checksum, superblock } = volume;
    this.sectorSize = superblock.sectorSize;
    this.sector = new Uint8Array(this.sectorSize);
    const compare = (job: SumsJob): SumsResult => compareSums(checksum, job);
    const script = workerScript("scrub-worker");
    this.pool = new WorkerPool(script, compare, workers, superblock.fields.csumType);
  }

  /** The piece that starts with sector `first` of the run. */
  pieceOf(run: Run, first: number, mayBeLong: boolean): Piece {
    const { sectorSize, pace } = this;
    const { space, checksum } = this.volume;
    const isLong = mayBeLong && pace.isQuick;
    const start = run.start + first * sectorSize;
    const count = Math.min(
      run.count - first,
      (isLong ? SHARED_PIECE_SIZE : PIECE_SIZE) / sectorSize,
    );
    const copies = space
      .routes(start)
      .filter(isStoredCopy)
      .map((route) => ({
        route,
        place: pace.isQuick ? space.placeOf?.(start, count * sectorSize, route.copy) : undefined,
      }));
    if (isLong && copies.some(({ place }) => !place)) return this.pieceOf(run, first, false);
    // A copy, since a view would take its whole leaf to another thread.
    const sums = new Uint8Array(
      run.sums.subarray(first * checksum.size, (first + count) * checksum.size),
    );
    return { start, count, sums, copies };
  }

  async verify(piece: Piece): Promise<void> {
    const readings = [];
    for (const { route, place } of piece.copies) {
      readings.push(await this.startReading(piece, route, place));
    }
    this.underWay.push({ piece, readings });
    // With room to spare, this thread need not wait each time that a worker is held up.
    await this.settleDownTo((this.pace.isQuick ? 2 : 1) * this.pool.depth);
  }

  async settleDownTo(count: number): Promise<void> {
    while (this.underWay.length > count) {
      const { piece, readings } = this.underWay.shift()!;
      let unproven: number[] | undefined;
      for (const { route, buffer, result } of readings) {
        const { wrong, milliseconds } = (await result) ?? {};
        if (milliseconds !== undefined) {
          this.pace.note(wrong ? piece.count * this.sectorSize : 0, milliseconds);
        }
        const failed = wrong ?? this.readSingly(piece, route, allSectorsOf(piece));
        if (wrong) for (const index of failed) this.noteBad(piece, route, index);
        unproven = unproven ? unproven.filter(isAmong(failed)) : failed;
        if (buffer) this.spareBuffers.push(buffer);
      }
      this.tryOtherRoutes(piece, unproven ?? allSectorsOf(piece));
    }
  }

  private async startReading(
    { start, count, sums }: Piece,
    route: Route,
    place: FilePlace | undefined,
  ): Promise<Reading> {
    const { sectorSize, pool, pace } = this;
    const { space } = this.volume;
    const length = count * sectorSize;
    if (place) return { route, ...(await pool.submit({ sectorSize, data: place, sums })) };

    const buffer = this.spareBuffers.pop() ?? new Uint8Array(new SharedArrayBuffer(PIECE_SIZE));
    const started = performance.now();
    const failure = space.read(buffer.subarray(0, length), start, route);
    pace.note(failure ? 0 : length, performance.now() - started);
    if (failure) return { route, buffer };
    return { route, buffer, ...(await pool.submit({ sectorSize, data: buffer, sums })) };
  }

  private tryOtherRoutes(piece: Piece, sectors: number[]): void {
    let unproven = sectors;
    for (const route of this.volume.space.routes(piece.start)) {
      if (isStoredCopy(route)) continue;
      const rest = this.readSingly(piece, route, unproven);
      const isStillUnproven = isAmong(rest);
      const outvoted = route.alternative ? unproven.filter((index) => !isStillUnproven(index)) : [];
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

function isAmong(sectors: readonly number[]): (index: number) => boolean {
  const set = new Set(sectors);
  return (index) => set.has(index);
}
