/** What the old extent tree has to say about where a file's data lies. */
import { addTo } from "../../base/collections.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { bisect } from "../../base/numbers.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import type { BackrefMismatch } from "../../fsck/space/references.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { KeyType } from "../../ondisk/key.ts";
import { ExtentTree } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";
import type { FileExtent } from "./extent-list.ts";

/** The extent items, by address. */
interface Listing {
  readonly starts: Logical[];
  readonly ends: Logical[];
  readonly generations: number[];
  /** The addresses whose items cannot be read. */
  readonly unknown: IntervalSet;
}

export class ExtentRecords {
  /** The data that more file extents point at than are recorded. */
  readonly disputedData = new IntervalSet();
  /** What the extent tree lists, and the free space tree has as free. */
  readonly disputedSpace = new IntervalSet();
  private readonly mismatches = new Map<string, BackrefMismatch>();
  /** Back references that lack a pointer, by their inode or by the leaf that they name. */
  private readonly leaks = new Map<string, BackrefMismatch[]>();
  private readonly leakedAddresses = new Set<Logical>();
  private read: Listing | undefined;

  constructor(
    private readonly volume: Volume,
    { mismatches, findings }: Diagnosis,
  ) {
    for (const found of findings.flatMap((each) => [each.problem, ...each.consequences])) {
      if (found.id !== "free-space-in-use") continue;
      this.disputedSpace.add(found.facts.start, found.facts.start + found.facts.bytes);
    }
    for (const each of withoutRespelled(mismatches)) {
      const { address, size, type, holder, inode, offset, isData } = each.reference;
      if (each.pointers === 0) this.leakedAddresses.add(address);
      if (!isData) continue;
      this.mismatches.set([address, size, holder, inode, offset].join(), each);
      if (each.pointers > each.recorded) {
        this.disputedData.add(address, address + Math.max(size, 1));
        continue;
      }
      const name = type === KeyType.SHARED_DATA_REF ? `leaf ${holder}` : `inode ${inode}`;
      if (!this.leaks.has(name)) this.leaks.set(name, []);
      this.leaks.get(name)!.push(each);
    }
  }

  leaksOfInode(inode: number): readonly BackrefMismatch[] {
    return this.leaks.get(`inode ${inode}`) ?? [];
  }

  leaksOfLeaf(address: Logical | undefined): readonly BackrefMismatch[] {
    return this.leaks.get(`leaf ${address}`) ?? [];
  }

  /** Undefined if as many pointers as back references state this one's fact, be that none. */
  mismatchOf(
    inode: number,
    { diskBytenr, diskNumBytes, start, offset, leaf }: FileExtent,
  ): BackrefMismatch | undefined {
    const bounds = [Number(diskBytenr), Number(diskNumBytes)];
    return (
      this.mismatches.get([...bounds, leaf?.owner, inode, Number(start) - Number(offset)].join()) ??
      this.mismatches.get([...bounds, leaf?.address, 0, 0].join())
    );
  }

  isUnknown(address: Logical): boolean {
    return this.listing.unknown.overlaps(address, address + 1);
  }

  /** Whether the range cuts into an extent that has other bounds, and that something points at. */
  collides(start: Logical, end: Logical): boolean {
    const { starts, ends } = this.listing;
    for (let at = this.firstUpTo(start); at < starts.length && starts[at]! < end; at++) {
      const isOther = ends[at]! > start && (starts[at] !== start || ends[at] !== end);
      if (isOther && !this.leakedAddresses.has(starts[at]!)) return true;
    }
    return false;
  }

  /** Whether every byte of the range lies in an extent. */
  holds(start: Logical, end: Logical): boolean {
    const { starts, ends } = this.listing;
    let reached = start;
    for (let at = this.firstUpTo(start); reached < end && starts[at]! <= reached; at++) {
      reached = Math.max(reached, ends[at]!);
    }
    return reached >= end;
  }

  generationAt(address: Logical): number {
    return this.listing.generations[this.firstUpTo(address)] ?? 0;
  }

  /** The last extent that starts no later than the address, or else the first. */
  private firstUpTo(address: Logical): number {
    const { starts } = this.listing;
    return Math.max(bisect(starts.length, (at) => starts[at]! > address) - 1, 0);
  }

  private get listing(): Listing {
    return (this.read ??= listExtents(this.volume));
  }
}

/**
 * A leaf holds its data in its owner's name or by its own address. Where the record of which is lost
 * or wrong, each of its pointers seems to lack a reference and to leak another, though all are right.
 */
function withoutRespelled(mismatches: readonly BackrefMismatch[]): BackrefMismatch[] {
  const byExtent = new Map<string, BackrefMismatch[]>();
  for (const each of mismatches) {
    addTo(byExtent, `${each.reference.address} ${each.reference.size}`, each);
  }
  return [...byExtent.values()].flatMap((group) => {
    const formOf = (
      { reference, pointers, recorded }: BackrefMismatch,
      opposite: boolean,
    ): string => `${reference.isByAddress !== opposite} ${pointers > recorded !== opposite}`;
    const forms = new Set(group.map((each) => formOf(each, false)));
    return group.filter((each) => !each.reference.isData || !forms.has(formOf(each, true)));
  });
}

function listExtents(volume: Volume): Listing {
  const listing: Listing = { starts: [], ends: [], generations: [], unknown: new IntervalSet() };
  const scan = ExtentTree.of(volume).between();
  for (const { address, length, generation } of scan) {
    listing.starts.push(address);
    listing.ends.push(address + length);
    listing.generations.push(generation);
  }
  for (const { first, last } of scan.gaps) {
    listing.unknown.add(Number(first.objectid), Number(last.objectid) + 1);
  }
  return listing;
}
