import { isZeros, sameBytes, sameBytesAt } from "../base/bytes.ts";
import { MIB, roundDown } from "../base/numbers.ts";
import type { Origin } from "../devices/device.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { STRIPE_LENGTH } from "../ondisk/device-items.ts";
import {
  isStoredCopy,
  readEasily,
  type Route,
  type RouteFailure,
} from "../volume/address-space.ts";
import type { Volume } from "../volume/volume.ts";
import { CopyRecord } from "./copy-record.ts";
import type { DataChecksums, SectorSums } from "./data-checksums.ts";

export const LARGEST_READ = MIB;

/** Of md's alternatives, so many are compared. With RAID6 there is one for each member. */
const MOST_MIRRORS = 2;

/** What became of a sector. From UNCHECKED on, no other route could do better. */
export const Sector = {
  /** Zeros stand in for it. */
  UNREADABLE: 0,
  /** It holds the first copy that could be read. */
  MISMATCH: 1,
  UNCHECKED: 2,
  UNCHECKED_REBUILD: 3,
  UNCHECKED_STALE: 4,
  /** Its copies differ. It holds the one from the device with the best record. */
  UNCHECKED_DISPUTED: 5,
  /** It comes from a part of an md array that may well be wrong. */
  UNCHECKED_UNCERTAIN: 6,
  PROVEN: 7,
  /** Only from `readEasily`: it has yet to be tried in earnest. Zeros stand in for it. */
  PUT_OFF: 8,
} as const;

export interface SectorsRead {
  readonly bytes: Uint8Array;
  readonly states: Uint8Array;
}

/**
 * Reads data, taking each sector from the first route that its checksum agrees with.
 *
 * A failing disk is spared: every route is asked for what it gives easily before any is insisted on,
 * the other routes are tried before a read is narrowed to sectors, and a copy that has given errors
 * is asked after those that have given fewer.
 */
export class DataReader {
  private readonly sectorSize: number;
  private readonly expected: SectorSums;
  private readonly states: Uint8Array;
  private readonly ownBytes = Buffer.allocUnsafeSlow(LARGEST_READ);
  private readonly candidate = Buffer.allocUnsafeSlow(LARGEST_READ);
  /** 1 for each sector of which some route was put off. */
  private readonly putOff: Uint8Array;
  private readonly errorCounts = new Map<Route, number>();
  private readonly record: CopyRecord;
  private bytes: Uint8Array = this.ownBytes;
  private address: Logical = 0;
  private count = 0;
  private unsettled = 0;
  private insists = false;

  constructor(private readonly volume: Volume) {
    this.sectorSize = volume.superblock.sectorSize;
    this.record = new CopyRecord(volume);
    const sectors = LARGEST_READ / this.sectorSize;
    this.states = new Uint8Array(sectors);
    this.putOff = new Uint8Array(sectors);
    this.expected = {
      sums: new Uint8Array(sectors * volume.checksum.size),
      known: new Uint8Array(sectors),
    };
  }

  /**
   * Reads `count` sectors, at most LARGEST_READ, to the start of `bytes`. The result lasts until
   * the next call, and its arrays may be longer than was asked for.
   */
  read(
    address: Logical,
    count: number,
    checksums: DataChecksums | undefined,
    bytes: Uint8Array = this.ownBytes,
  ): SectorsRead {
    const result = this.readEasily(address, count, checksums, bytes);
    const { states } = this;
    if (states.lastIndexOf(Sector.PUT_OFF, count - 1) < 0) return result;
    for (let sector = 0; sector < count; sector++) {
      if (states[sector] === Sector.PUT_OFF) states[sector] = Sector.UNREADABLE;
    }
    this.insists = true;
    const routes = this.routesTo(address);
    this.tryRoutes(routes);
    this.compareCopies(routes);
    return result;
  }

  /** As `read`, but what only a failing disk's bad areas could give or prove is left as PUT_OFF. */
  readEasily(
    address: Logical,
    count: number,
    checksums: DataChecksums | undefined,
    bytes: Uint8Array = this.ownBytes,
  ): SectorsRead {
    const { states, sectorSize, putOff } = this;
    this.insists = false;
    putOff.fill(0, 0, count);
    this.bytes = bytes;
    this.address = address;
    this.count = this.unsettled = count;
    states.fill(Sector.UNREADABLE, 0, count);
    if (checksums) checksums.fetch(address, count, this.expected);
    else this.expected.known.fill(0, 0, count);

    const routes = this.routesTo(address);
    const [best] = routes;
    if (best && this.fetch(bytes, 0, count, best) === undefined) {
      const wrong = this.mismatches(bytes, 0, count);
      if (wrong.length === 0 && this.expected.known.lastIndexOf(0, count - 1) < 0) {
        return { bytes, states: states.fill(Sector.PROVEN, 0, count) };
      }
      this.judge(bytes, 0, count, best, wrong);
      if (this.unsettled > 0) this.tryRoutes(routes.slice(1));
    } else {
      // Each stripe is asked for again by itself.
      putOff.fill(0, 0, count);
      bytes.fill(0, 0, count * sectorSize);
      this.tryRoutes(routes);
    }
    this.compareCopies(routes);
    for (let sector = 0; sector < count; sector++) {
      if (!putOff[sector] || states[sector] === Sector.PROVEN) continue;
      states[sector] = Sector.PUT_OFF;
      bytes.fill(0, sector * sectorSize, (sector + 1) * sectorSize);
    }
    return { bytes, states };
  }

  /** Without a checksum, only another copy can show that a sector is wrong. One rebuild is enough. */
  private compareCopies(allRoutes: readonly Route[]): void {
    const { states, sectorSize, bytes, candidate } = this;
    if (allRoutes.length < 2 || states.lastIndexOf(Sector.UNCHECKED, this.count - 1) < 0) return;
    const routes = allRoutes.filter(({ allowsStale }) => !allowsStale);
    const rivals = routes.filter(
      ({ without, alternative = 0 }, index) =>
        index > 0 && (without === undefined ? alternative <= MOST_MIRRORS : index === 1),
    );
    const disputed = new Set<number>();
    for (const route of rivals) {
      for (const [first, end] of this.runs((sector) => states[sector] === Sector.UNCHECKED)) {
        if (this.errorCounts.has(route) || this.fetch(candidate, first, end, route)) continue;
        for (
          let sector = first, at = first * sectorSize;
          sector < end;
          sector++, at += sectorSize
        ) {
          if (sameBytesAt(bytes, at, candidate, at, sectorSize)) continue;
          if (!this.isStale(sector, route)) disputed.add(sector);
        }
      }
    }
    for (const sector of disputed) this.settleDispute(sector, routes);
  }

  /** By the devices' records, then by how many routes agree. Zeros are what a lost write leaves. */
  private settleDispute(sector: number, routes: readonly Route[]): void {
    const at = sector * this.sectorSize;
    const copies = routes.flatMap((route) => {
      if (this.fetch(this.candidate, sector, sector + 1, route)) return [];
      if (this.isStale(sector, route)) return [];
      const bytes = new Uint8Array(this.candidate.subarray(at, at + this.sectorSize));
      return [{ bytes, failures: this.record.failuresOf(this.address + at, route) }];
    });
    const support = ({ bytes }: { bytes: Uint8Array }): number =>
      2 * copies.filter((other) => sameBytes(other.bytes, bytes)).length - Number(isZeros(bytes));
    const [best] = copies.toSorted((a, b) => a.failures - b.failures || support(b) - support(a));
    if (best) this.bytes.set(best.bytes, at);
    this.states[sector] = Sector.UNCHECKED_DISPUTED;
  }

  private routesTo(address: Logical): readonly Route[] {
    const routes = this.volume.space.routes(address);
    if (this.errorCounts.size === 0) return routes;
    const errorsOf = (route: Route): number => this.errorCounts.get(route) ?? 0;
    return routes.toSorted((a, b) => distrustOf(a) - distrustOf(b) || errorsOf(a) - errorsOf(b));
  }

  private tryRoutes(routes: readonly Route[]): void {
    for (const allowsStale of [false, true]) {
      const failed: [route: Route, first: number, end: number][] = [];
      for (const route of routes.filter((each) => each.allowsStale === allowsStale)) {
        for (const [first, end] of this.runs((sector) => !this.isSettled(sector))) {
          const failure = this.attempt(first, end, route);
          const isLocal = failure === "io-error" || failure === "past-end";
          if (isLocal && end - first > 1) failed.push([route, first, end]);
        }
      }
      for (const [route, first, end] of failed) {
        for (let sector = first; sector < end; sector++) {
          if (!this.isSettled(sector)) this.attempt(sector, sector + 1, route);
        }
      }
    }
  }

  /** Runs end with their stripe, since the next one lies on another device. */
  private *runs(isWanted: (sector: number) => boolean): Generator<[first: number, end: number]> {
    const { address, count, sectorSize } = this;
    for (let first = 0; first < count;) {
      const stripeEnd = roundDown(address + first * sectorSize, STRIPE_LENGTH) + STRIPE_LENGTH;
      const limit = Math.min((stripeEnd - address) / sectorSize, count);
      let end = first;
      while (end < limit && isWanted(end)) end++;
      if (end > first) yield [first, end];
      first = Math.max(end, first + 1);
    }
  }

  private isSettled(sector: number): boolean {
    return this.states[sector]! >= Sector.UNCHECKED;
  }

  private attempt(first: number, end: number, route: Route): RouteFailure | "put-off" | undefined {
    const failure = this.fetch(this.candidate, first, end, route);
    if (failure) return failure;
    this.judge(this.candidate, first, end, route, this.mismatches(this.candidate, first, end));
    return undefined;
  }

  private fetch(
    buffer: Uint8Array,
    first: number,
    end: number,
    route: Route,
  ): RouteFailure | "put-off" | undefined {
    const { sectorSize } = this;
    const { space } = this.volume;
    const address = this.address + first * sectorSize;
    const target = buffer.subarray(first * sectorSize, end * sectorSize);
    const failure = this.insists
      ? space.read(target, address, route)
      : readEasily(space, target, address, route);
    if (failure === "put-off") this.putOff.fill(1, first, end);
    if (failure === "io-error") this.errorCounts.set(route, (this.errorCounts.get(route) ?? 0) + 1);
    return failure;
  }

  /** Keeps each sector of `buffer` that is better than what is there. */
  private judge(
    buffer: Uint8Array,
    first: number,
    end: number,
    route: Route,
    wrong: number[],
  ): void {
    const { states, sectorSize, expected } = this;
    let isOnArray: boolean | undefined;
    for (let sector = first; sector < end; sector++) {
      const at = sector * sectorSize;
      let state: number = uncheckedState(route);
      if (expected.known[sector]) {
        state = wrong.includes(sector - first) ? Sector.MISMATCH : Sector.PROVEN;
      } else if ((isOnArray ??= this.isOnArray(sector, route))) {
        state = this.distrustedState(sector, route) ?? state;
      }
      if (state <= states[sector]!) continue;
      states[sector] = state;
      if (state !== Sector.MISMATCH) this.unsettled--;
      if (buffer !== this.bytes) this.bytes.set(buffer.subarray(at, at + sectorSize), at);
    }
  }

  private originOf(sector: number, route: Route): Origin | undefined {
    return this.volume.space.originOf?.(this.address + sector * this.sectorSize, route);
  }

  private isStale(sector: number, route: Route): boolean {
    return this.originOf(sector, route)?.doubt === "stale";
  }

  private isOnArray(sector: number, route: Route): boolean {
    return route.without === undefined && this.originOf(sector, route)?.member !== "";
  }

  /** Where there is nothing to compare a member of an md array with, its record is all that tells. */
  private distrustedState(sector: number, route: Route): number | undefined {
    const doubt = this.originOf(sector, route)?.doubt;
    if (doubt) return doubt === "stale" ? Sector.UNCHECKED_STALE : Sector.UNCHECKED_UNCERTAIN;
    const address = this.address + sector * this.sectorSize;
    const [, rival] = this.volume.space.routes(address);
    const isAlone = !rival || this.isStale(sector, rival);
    return isAlone && this.record.failsAllOver(address, route)
      ? Sector.UNCHECKED_UNCERTAIN
      : undefined;
  }

  /** Counted from `first`. It means nothing for a sector whose checksum is not known. */
  private mismatches(buffer: Uint8Array, first: number, end: number): number[] {
    const { sectorSize, expected } = this;
    const { checksum } = this.volume;
    if (expected.known.lastIndexOf(1, end - 1) < first) return [];
    const sums = expected.sums.subarray(first * checksum.size, end * checksum.size);
    const data = buffer.subarray(first * sectorSize, end * sectorSize);
    return checksum.mismatches(data, sums, sectorSize);
  }
}

/** Stored copies come before rebuilds, then md's alternatives, and all before stale devices. */
function distrustOf({ allowsStale, alternative, without }: Route): number {
  return (
    4 * Number(allowsStale) + 2 * Number(alternative !== undefined) + Number(without !== undefined)
  );
}

function uncheckedState(route: Route): number {
  if (route.allowsStale) return Sector.UNCHECKED_STALE;
  return isStoredCopy(route) ? Sector.UNCHECKED : Sector.UNCHECKED_REBUILD;
}
