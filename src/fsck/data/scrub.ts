/** Reads every copy of all data that has checksums. */
import { IntervalSet } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { TreeId } from "../../ondisk/key.ts";
import type { Route, RouteFailure } from "../../volume/address-space.ts";
import type { Volume } from "../../volume/volume.ts";
import { isChecksumItem } from "./checksum-coverage.ts";

/** Small enough to stay in the processor's cache between the read and the checksum. */
const PIECE_SIZE = MIB / 4;

export interface Scrub {
  /** By copy number: what is wrong or unreadable on a device that is present and current. */
  readonly badCopies: readonly IntervalSet[];
  /** What no copy and no parity gives right. */
  readonly lost: IntervalSet;
}

export async function scrubData(volume: Volume, task: Task): Promise<Scrub> {
  const { checksum, superblock, chunks } = volume;
  const { sectorSize } = superblock;
  const scrubber = new Scrubber(volume);
  for (const cursor = volume.tree(TreeId.CSUM)?.items(); cursor?.next();) {
    const { item } = cursor;
    if (!isChecksumItem(item)) continue;
    const end = item.offset + (item.size / checksum.size) * sectorSize;
    for (let address = item.offset; address < end;) {
      const chunkEnd = chunks.find(address)?.end ?? end;
      const sectors = Math.ceil(
        Math.min(end - address, chunkEnd - address, PIECE_SIZE) / sectorSize,
      );
      const sumsAt = item.at + ((address - item.offset) / sectorSize) * checksum.size;
      scrubber.verify(address, item.leaf.bytes.subarray(sumsAt, sumsAt + sectors * checksum.size));
      address += sectors * sectorSize;
      task.advance(sectors * sectorSize);
      if (task.due) await task.pause();
      if (!Number.isSafeInteger(address)) break;
    }
  }
  return scrubber;
}

class Scrubber implements Scrub {
  readonly badCopies: IntervalSet[] = [];
  readonly lost = new IntervalSet();
  private readonly sectorSize: number;
  private readonly piece = new Uint8Array(PIECE_SIZE);
  /** Views of `piece`, made once. */
  private readonly sectors: Uint8Array[];
  private readonly proven: Uint8Array;

  constructor(private readonly volume: Volume) {
    const size = volume.superblock.sectorSize;
    this.sectorSize = size;
    this.sectors = Array.from({ length: PIECE_SIZE / size }, (_, n) =>
      this.piece.subarray(n * size, (n + 1) * size),
    );
    this.proven = new Uint8Array(this.sectors.length);
  }

  verify(start: Logical, sums: Uint8Array): void {
    const { proven, sectorSize } = this;
    const count = sums.length / this.volume.checksum.size;
    proven.fill(0);
    for (const route of this.volume.space.routes(start)) {
      const isStoredCopy = route.without === undefined && !route.allowsStale;
      if (isStoredCopy || proven.subarray(0, count).includes(0))
        this.verifyRoute(start, count, sums, route, isStoredCopy);
    }
    for (let index = 0; index < count; index++) {
      if (!proven[index])
        this.lost.add(start + index * sectorSize, start + (index + 1) * sectorSize);
    }
  }

  private verifyRoute(
    start: Logical,
    count: number,
    sums: Uint8Array,
    route: Route,
    isStoredCopy: boolean,
  ): void {
    const { space, checksum } = this.volume;
    const { sectorSize, proven } = this;
    const isWhole =
      isStoredCopy && !space.read(this.piece.subarray(0, count * sectorSize), start, route);
    for (let index = 0; index < count; index++) {
      if (!isStoredCopy && proven[index]) continue;
      const address = start + index * sectorSize;
      const sector = this.sectors[index]!;
      const failure: RouteFailure | undefined = isWhole
        ? undefined
        : space.read(sector, address, route);
      if (!failure && checksum.matches(sector, sums, index * checksum.size)) proven[index] = 1;
      else if (isStoredCopy && (!failure || failure === "io-error")) {
        (this.badCopies[route.copy] ??= new IntervalSet()).add(address, address + sectorSize);
      }
    }
  }
}
