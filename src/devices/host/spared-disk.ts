/** One disk under the read policy. Until a read fails or is slow, it only passes reads on. */
import { IntervalSet } from "../../base/interval-set.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { GIB, KIB, MIB, roundDown, roundUp } from "../../base/numbers.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import type { Device, ReadFailure } from "../device.ts";

/** What most disks fail by, and the least that Linux asks of one. */
const SECTOR = 4 * KIB;
/** The most that a disk is asked for at once after an error. */
const PIECE_SIZE = 64 * KIB;
const KEPT_BYTES = 16 * MIB;
/** A sound disk takes a fraction of this. One that takes longer has had to try again and again. */
const SLOW_MS = 250;
const SLOW_MS_PER_BYTE = 250 / MIB;
/** The longest stride is this share of the disk, within these bounds. */
const STRIDE = { share: 0.01, least: MIB, most: GIB };
const FAILURES_BEFORE_PROBE = 3;

export interface Disk extends Device {
  /** From then on, reads are of whole sectors and at most PIECE_SIZE. */
  bypassCache?(): void;
}

export interface DiskEvents {
  /** Whether the reader would rather go without than wait or risk an error. */
  isHurried(): boolean;
  onFirstError(offset: Physical): void;
  onGone(): void;
}

/** Thrown through the containers above, so that none of them can take it for a read error. */
export const PUT_OFF = new Error("a read was put off");

export class SparedDisk {
  /** Sectors that failed when they were read alone. */
  private readonly bad = new IntervalSet();
  /** Longer reads that failed, as "start end". Which of their sectors are bad is not known. */
  private readonly failedReads = new Set<string>();
  /** What lies in or beside any read that failed. It is read sector by sector. */
  private readonly suspect = new IntervalSet();
  /** What a hurried reader is kept out of. */
  private readonly avoided = new IntervalSet();
  /** Sectors by their offset. What a failing disk gave once, it may not give again. */
  private readonly kept = new LruCache<Physical, Uint8Array>(KEPT_BYTES / SECTOR);
  private firstGood: Physical | undefined;
  private lastGood: Physical | undefined;
  private failuresInRow = 0;
  private slowReads = 0;
  private isGone = false;

  constructor(
    private readonly disk: Disk,
    private readonly events: DiskEvents,
  ) {}

  get name(): string {
    return this.disk.name;
  }

  get isTroubled(): boolean {
    return !this.avoided.isEmpty;
  }

  read(target: Uint8Array, offset: Physical): ReadFailure | undefined {
    const end = offset + target.length;
    if (!(offset >= 0 && end <= this.disk.size)) return "past-end";
    if (this.isGone) return "io-error";
    if (this.isTroubled && this.events.isHurried() && this.avoided.overlaps(offset, end)) {
      throw PUT_OFF;
    }
    const isRead = this.suspect.isEmpty
      ? this.attempt(target, offset)
      : this.readInPieces(target, offset);
    if (isRead) return undefined;
    if (this.events.isHurried() && !this.isGone) throw PUT_OFF;
    return "io-error";
  }

  /** Tells a disk that has gone from one with bad sectors. It reads only if the last read failed. */
  answers(): boolean {
    const { firstGood, lastGood, disk } = this;
    if (this.isGone) return false;
    if (this.failuresInRow === 0 || firstGood === undefined) return true;
    const places = [firstGood, lastGood!, disk.size / 2, disk.size - 1];
    for (const start of new Set(places.map((place) => roundDown(place, SECTOR)))) {
      const end = this.sectorEnd(start + 1);
      if (this.bad.overlaps(start, end)) continue;
      if (!disk.read(new Uint8Array(end - start), start)) {
        this.failuresInRow = 0;
        return true;
      }
      this.remember(start, end);
    }
    this.isGone = true;
    this.events.onGone();
    return false;
  }

  private readInPieces(target: Uint8Array, offset: Physical): boolean {
    const end = offset + target.length;
    if (this.bad.overlaps(offset, end)) return false;
    if (this.failedReads.has(`${roundDown(offset, SECTOR)} ${this.sectorEnd(end)}`)) return false;
    for (let start = roundDown(offset, SECTOR); start < end; start += SECTOR) {
      const sector = this.kept.get(start) ?? this.fetch(start, this.sectorEnd(end));
      if (!sector) return false;
      const from = Math.max(offset, start);
      target.set(sector.subarray(from - start, end - start), from - offset);
    }
    return true;
  }

  /** Reads and keeps as many sectors as is safe, and gives the first. */
  private fetch(start: Physical, limit: Physical): Uint8Array | undefined {
    const { suspect, kept } = this;
    const mayJoin = (at: Physical): boolean => !suspect.overlaps(at, at + 1) && !kept.get(at);
    const most = mayJoin(start) ? Math.min(limit, start + PIECE_SIZE) : start;
    let end = this.sectorEnd(start + 1);
    while (end < most && mayJoin(end)) end = this.sectorEnd(end + 1);
    const bytes = new Uint8Array(end - start);
    if (!this.attempt(bytes, start)) return undefined;
    for (let at = 0; at < bytes.length; at += SECTOR) {
      kept.set(start + at, bytes.subarray(at, at + SECTOR));
    }
    return kept.get(start);
  }

  private attempt(target: Uint8Array, offset: Physical): boolean {
    const started = performance.now();
    if (this.disk.read(target, offset)) {
      this.noteFailure(roundDown(offset, SECTOR), this.sectorEnd(offset + target.length));
      return false;
    }
    const isSlow = performance.now() - started > SLOW_MS + target.length * SLOW_MS_PER_BYTE;
    // Once, the disk may have been asleep.
    if (isSlow && ++this.slowReads > 1) this.avoidAround(offset, offset + target.length);
    this.firstGood ??= offset;
    this.lastGood = offset;
    this.failuresInRow = 0;
    return true;
  }

  private noteFailure(start: Physical, end: Physical): void {
    const isFirst = this.suspect.isEmpty;
    this.remember(start, end);
    this.avoidAround(start, end);
    if (isFirst) {
      this.disk.bypassCache?.();
      this.events.onFirstError(start);
    }
    if (++this.failuresInRow >= FAILURES_BEFORE_PROBE) this.answers();
  }

  private remember(start: Physical, end: Physical): void {
    if (end - start <= SECTOR) this.bad.add(start, end);
    else this.failedReads.add(`${start} ${end}`);
    this.suspect.add(start - PIECE_SIZE, end + PIECE_SIZE);
  }

  /** The stride is as long as all that is avoided nearby. Reads come in any order, so it goes both ways. */
  private avoidAround(start: Physical, end: Physical): void {
    const longest = Math.min(Math.max(this.disk.size * STRIDE.share, STRIDE.least), STRIDE.most);
    const nearby = this.avoided.covered(start - longest, end + longest);
    const stride = Math.min(Math.max(nearby, PIECE_SIZE), longest);
    this.avoided.add(start - stride, end + stride);
  }

  private sectorEnd(end: Physical): Physical {
    return Math.min(roundUp(end, SECTOR), this.disk.size);
  }
}
