import { MIB } from "../base/numbers.ts";
import { once, remembered } from "../base/once.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BlockGroupFlag, devStats, STRIPE_LENGTH } from "../ondisk/device-items.ts";
import { LONGEST_EXTENT } from "../ondisk/file-extents.ts";
import { key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { isStoredCopy, type Route } from "../volume/address-space.ts";
import { lookUp } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { DataChecksums } from "./data-checksums.ts";

const SAMPLE_BYTES = MIB;
const MOST_SAMPLES = 256;

/** A rebuild is believed before a device that has failed, and after one that has not. */
const REBUILD_FAILURES = 0.5;

/** In the record, what md rebuilds in the place of a missing member. */
const REBUILDS = "rebuilds";
const FEW_SECTORS = 8;
const WIDE_FAILURE = 0.25;

interface Counts {
  read: number;
  failed: number;
}

/**
 * How often each device, and each member of an md array, fails checksums. That decides between copies
 * of data that has none. It takes a sample of its own, so that it does not matter what was read before.
 */
export class CopyRecord {
  private readonly sampled = once(() => this.sample());
  private readonly checksums = once(
    () => new DataChecksums(this.volume, this.volume.checksumTrees()),
  );

  constructor(private readonly volume: Volume) {}

  /** Of whatever a route reads at an address. */
  failuresOf(address: Logical, route: Route): number {
    const holder = this.volume.space.holderOf?.(address, route);
    if (!holder) return REBUILD_FAILURES + this.failuresBeside(address);
    return (this.sampled().get(holder.name)?.failed ?? 0) + this.countedByKernel(holder.devid);
  }

  /** Whether whatever a route reads at an address fails so often that it is not to be believed. */
  failsAllOver(address: Logical, route: Route): boolean {
    const name = this.volume.space.holderOf?.(address, route)?.name ?? REBUILDS;
    const { failed = 0, read = 0 } = this.sampled().get(name) ?? {};
    return failed >= FEW_SECTORS && failed >= read * WIDE_FAILURE;
  }

  /** A rebuild is no better than the other data in its row, which a checksum may prove or condemn. */
  private failuresBeside(address: Logical): number {
    const { space, chunks, superblock, checksum } = this.volume;
    const chunk = chunks.find(address);
    const expected = { sums: new Uint8Array(checksum.size), known: new Uint8Array(1) };
    const sector = new Uint8Array(superblock.sectorSize);
    let failures = 0;
    for (let column = 0; chunk?.profile.parity && column < chunk.dataStripes; column++) {
      const other = address + (column - chunk.columnOf(address)) * STRIPE_LENGTH;
      const [stored] = space.routes(other);
      if (other === address || !stored || !space.holderOf?.(other, stored)) continue;
      if (space.read(sector, other, stored)) continue;
      this.checksums().fetch(other, 1, expected);
      if (!expected.known[0]) failures += this.failuresOf(other, stored);
      else if (!checksum.matches(sector, expected.sums, 0)) return Number.MAX_SAFE_INTEGER;
    }
    return failures;
  }

  private countedByKernel(devid: number): number {
    const tree = this.volume.tree(TreeId.DEV);
    const stats = tree && lookUp(tree, key(ObjectId.DEV_STATS, KeyType.PERSISTENT_ITEM, devid));
    if (stats?.state !== "found" || stats.value.size < devStats.byteLength) return 0;
    return Math.min(devStats.corruptionErrors.get(stats.value.view, stats.value.at), 1);
  }

  private sample(): Map<string, Counts> {
    const { space, chunks, superblock, checksum } = this.volume;
    const { sectorSize } = superblock;
    const count = SAMPLE_BYTES / sectorSize;
    const expected = { sums: new Uint8Array(count * checksum.size), known: new Uint8Array(count) };
    const sector = new Uint8Array(sectorSize);
    const used = Number(superblock.fields.bytesUsed);
    const step = SAMPLE_BYTES * Math.max(Math.ceil(used / SAMPLE_BYTES / MOST_SAMPLES), 1);
    const record = new Map<string, Counts>();
    for (const { start, end } of chunks.all.filter(({ flags }) => flags & BlockGroupFlag.DATA)) {
      for (let first = start; first < Math.min(end, start + LONGEST_EXTENT); first += step) {
        this.checksums().fetch(first, count, expected);
        for (let index = 0, address = first; index < count; index++, address += sectorSize) {
          for (const route of expected.known[index] ? space.routes(address) : []) {
            const name =
              space.holderOf?.(address, route)?.name ?? (isStoredCopy(route) && REBUILDS);
            if (!name || space.read(sector, address, route)) continue;
            const counts = remembered(record, name, () => ({ read: 0, failed: 0 }));
            counts.read++;
            if (!checksum.matches(sector, expected.sums, index * checksum.size)) counts.failed++;
          }
        }
      }
    }
    return record;
  }
}
