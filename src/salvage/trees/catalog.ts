import { bisect } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import {
  ALL_KEYS,
  compareKeysAt,
  diskKey,
  isFileTreeId,
  readKey,
  TreeId,
  writeKey,
  type KeyRange,
} from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import { blockRecord, RecordFlag, type BlockIndex } from "../scan/block-index.ts";

const FIRST_KEY = blockRecord.firstKey.start;
const LAST_KEY = blockRecord.lastKey.start;

export interface BlockIdentity {
  readonly address: Logical;
  readonly generation: number;
  readonly owner: number;
  readonly level: number;
}

/** A block that a scan found. It may be live or long dead. */
export interface FoundBlock extends BlockIdentity {
  /** Written by a balance, so its generation says nothing of when its items were made. */
  readonly isRelocated: boolean;
  /** From its first slot's key to its last slot's; undefined if it is empty. */
  readonly keys: KeyRange | undefined;
}

/** The blocks of one owner, live and dead. The copies of a block count as one. */
export interface OwnerCount {
  blocks: number;
  /** The highest. */
  level: number;
  firstGeneration: number;
  lastGeneration: number;
}

export type FilledBlock = FoundBlock & { readonly keys: KeyRange };

/** A catalog, and the way to read what it lists. */
export interface FoundBlocks {
  /** That of the commit to be recovered. */
  readonly generation: number;
  catalog(): Catalog;
  read(found: BlockIdentity): CheckedBlock | undefined;
  /** None for a node. The view moves. */
  itemsIn(found: BlockIdentity): Iterable<ItemView>;
}

export function pointerTo({ owner, address, level, generation }: BlockIdentity): BlockPointer {
  return rootBlockPointer(owner, address, level, generation);
}

/** Of several versions in one generation, the later one mostly has the higher address. */
export function newestFirst(blocks: readonly FoundBlock[], latest = Infinity): FoundBlock[] {
  return blocks
    .filter(({ generation, isRelocated }) => generation <= latest && !isRelocated)
    .sort((a, b) => b.generation - a.generation || b.level - a.level || b.address - a.address);
}

/** Trees of files can share blocks, so they are searched as one family. */
function familyOf(tree: number): number {
  return isFileTreeId(tree) ? TreeId.FS : tree;
}

/** The blocks that a scan found of one filesystem, each once, by address, owner and keys. */
export class Catalog {
  private readonly byAddress: Uint32Array;
  private readonly byOwner = new Map<number, number[]>();
  private readonly shelves = new Map<string, Shelf>();

  constructor(
    private readonly index: BlockIndex,
    records: Uint32Array,
  ) {
    const order = (a: number, b: number): number =>
      this.compare(a, index.get(b, blockRecord.address), index.get(b, blockRecord.generation));
    records.sort(order);
    this.byAddress = records.filter((record, at) => at === 0 || order(records[at - 1]!, record));
    for (const record of this.byAddress) {
      const owner = index.ownerOf(record);
      const owned = this.byOwner.get(owner);
      if (owned) owned.push(record);
      else this.byOwner.set(owner, [record]);
    }
  }

  static of(index: BlockIndex, fsids: readonly Uint8Array[]): Catalog {
    return new Catalog(index, index.ofFilesystems(fsids));
  }

  get owners(): number[] {
    return [...this.byOwner.keys()];
  }

  /** In order. One at which copies differ in age comes once for each. */
  addresses(): Float64Array {
    return Float64Array.from(this.byAddress, (record) =>
      this.index.get(record, blockRecord.address),
    );
  }

  /** With no generation, the newest block at the address: its copies may differ in age. */
  find(address: Logical, generation?: number): FoundBlock | undefined {
    const record = this.recordAt(address, generation);
    return record === undefined ? undefined : this.blockOf(record);
  }

  has(address: Logical, generation: number): boolean {
    return this.recordAt(address, generation) !== undefined;
  }

  tally(owner: number): OwnerCount {
    const tally = { blocks: 0, level: 0, firstGeneration: Infinity, lastGeneration: 0 };
    for (const record of this.byOwner.get(owner) ?? []) {
      const generation = this.index.get(record, blockRecord.generation);
      tally.blocks++;
      tally.level = Math.max(tally.level, this.index.get(record, blockRecord.level));
      tally.firstGeneration = Math.min(tally.firstGeneration, generation);
      tally.lastGeneration = Math.max(tally.lastGeneration, generation);
    }
    return tally;
  }

  /** From `lowestLevel` up. */
  ownedBy(owner: number, lowestLevel = 0): FoundBlock[] {
    return (this.byOwner.get(owner) ?? [])
      .filter((record) => this.index.get(record, blockRecord.level) >= lowestLevel)
      .map((record) => this.blockOf(record));
  }

  /** The blocks of a tree's family at one level whose keys reach into any of the ranges. */
  overlapping(
    tree: number,
    level: number,
    ranges: readonly KeyRange[] = [ALL_KEYS],
  ): FilledBlock[] {
    const shelf = this.shelfOf(familyOf(tree), level);
    const records = new Set(ranges.flatMap((range) => shelf.overlapping(range)));
    return [...records].map((record) => this.blockOf(record) as FilledBlock);
  }

  private recordAt(address: Logical, generation: number | undefined): number | undefined {
    const { byAddress, index } = this;
    const isPast = (at: number): boolean =>
      this.compare(byAddress[at]!, address, generation ?? Infinity) > 0;
    const record = byAddress[bisect(byAddress.length, isPast) - 1];
    if (record === undefined || index.get(record, blockRecord.address) !== address) {
      return undefined;
    }
    const fits =
      generation === undefined || index.get(record, blockRecord.generation) === generation;
    return fits ? record : undefined;
  }

  private compare(record: number, address: Logical, generation: number): number {
    return (
      this.index.get(record, blockRecord.address) - address ||
      this.index.get(record, blockRecord.generation) - generation
    );
  }

  private shelfOf(family: number, level: number): Shelf {
    const { index } = this;
    const name = `${family} ${level}`;
    let shelf = this.shelves.get(name);
    if (!shelf) {
      const records = this.byAddress.filter(
        (record) =>
          index.get(record, blockRecord.level) === level &&
          familyOf(index.ownerOf(record)) === family &&
          (index.get(record, blockRecord.flags) & RecordFlag.EMPTY) === 0,
      );
      this.shelves.set(name, (shelf = new Shelf(index, records)));
    }
    return shelf;
  }

  private blockOf(record: number): FoundBlock {
    const view = this.index.viewOf(record);
    const at = this.index.at(record);
    const flags = blockRecord.flags.get(view, at);
    return {
      address: blockRecord.address.get(view, at),
      generation: blockRecord.generation.get(view, at),
      owner: blockRecord.owner.signed(view, at),
      level: blockRecord.level.get(view, at),
      isRelocated: (flags & RecordFlag.RELOCATED) !== 0,
      keys:
        flags & RecordFlag.EMPTY
          ? undefined
          : { first: readKey(view, at + FIRST_KEY), last: readKey(view, at + LAST_KEY) },
    };
  }
}

/**
 * Records sorted by first key, as an implicit interval tree: the middle of each stretch knows which
 * record in that stretch has the greatest last key.
 */
class Shelf {
  private readonly farthest: Uint32Array;

  constructor(
    private readonly index: BlockIndex,
    private readonly records: Uint32Array,
  ) {
    records.sort((a, b) => this.compare(a, b, FIRST_KEY));
    this.farthest = new Uint32Array(records.length);
    if (records.length > 0) this.noteFarthest(0, records.length);
  }

  overlapping({ first, last }: KeyRange): number[] {
    const { index, records, farthest } = this;
    const ends = new DataView(new ArrayBuffer(2 * diskKey.byteLength));
    writeKey(ends, 0, first);
    writeKey(ends, diskKey.byteLength, last);
    const endsBefore = (record: number): boolean =>
      compareKeysAt(index.viewOf(record), index.at(record) + LAST_KEY, ends, 0) < 0;
    const startsAfter = (record: number): boolean =>
      compareKeysAt(index.viewOf(record), index.at(record) + FIRST_KEY, ends, diskKey.byteLength) >
      0;
    const found: number[] = [];
    const visit = (low: number, high: number): void => {
      const middle = (low + high) >>> 1;
      if (low >= high || endsBefore(farthest[middle]!)) return;
      visit(low, middle);
      if (startsAfter(records[middle]!)) return;
      if (!endsBefore(records[middle]!)) found.push(records[middle]!);
      visit(middle + 1, high);
    };
    visit(0, records.length);
    return found;
  }

  private noteFarthest(low: number, high: number): number {
    const middle = (low + high) >>> 1;
    const farther = (a: number, b: number): number => (this.compare(a, b, LAST_KEY) < 0 ? b : a);
    let best = this.records[middle]!;
    if (low < middle) best = farther(best, this.noteFarthest(low, middle));
    if (middle + 1 < high) best = farther(best, this.noteFarthest(middle + 1, high));
    return (this.farthest[middle] = best);
  }

  private compare(a: number, b: number, keyAt: number): number {
    const { index } = this;
    return compareKeysAt(
      index.viewOf(a),
      index.at(a) + keyAt,
      index.viewOf(b),
      index.at(b) + keyAt,
    );
  }
}
