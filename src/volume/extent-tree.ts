/** The extent tree as records: what is allocated at an address, since when, and who holds it. */
import { KIB } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BackrefReader, Reference, sizeOrLevel } from "../ondisk/back-references.ts";
import { ExtentFlag, extentItem, isDataExtent, isExtentItem } from "../ondisk/extent-items.ts";
import { ALL_KEYS, keysOf, KeyType, rangesOverlap, TreeId, type KeyRange } from "../ondisk/key.ts";
import type { Doubt } from "./checked-block.ts";
import { ABSENT, LOST, missIn, type Cursor, type Lookup, type Tree, type Trust } from "./tree.ts";
import type { Volume } from "./volume.ts";

const FIRST_WINDOW = 64 * KIB;

export class Backref extends Reference {
  /** How many pointers it stands for. */
  count = 0;
}

/** An extent item with its back references. It is `suspect` too if some of those may be lost. */
export interface ExtentRecord extends Trust {
  readonly address: Logical;
  readonly length: number;
  /** Undefined for data. */
  readonly level: number | undefined;
  readonly generation: number;
  /** The total of references that the item states. */
  readonly refs: bigint;
  /** Whether this block holds its children by its address, and not in its owner's name. */
  readonly holdsByAddress: boolean;
  readonly references: readonly Backref[];
}

type OpenRecord = { -readonly [Field in keyof ExtentRecord]: ExtentRecord[Field] } & {
  references: Backref[];
};

/** Records in the order of their addresses. The rest is complete once the last has been taken. */
export type ExtentScan = Iterable<ExtentRecord> & Pick<Cursor, "gaps" | "rangeDoubt">;

class Scan implements ExtentScan {
  constructor(
    private readonly cursor: Cursor,
    private readonly records: Iterator<ExtentRecord>,
  ) {}

  get gaps(): readonly KeyRange[] {
    return this.cursor.gaps;
  }

  get rangeDoubt(): Doubt | undefined {
    return this.cursor.rangeDoubt;
  }

  [Symbol.iterator](): Iterator<ExtentRecord> {
    return this.records;
  }
}

function lostScan(range: KeyRange): ExtentScan {
  return { [Symbol.iterator]: () => [].values(), gaps: [range], rangeDoubt: undefined };
}

export class ExtentTree {
  /** Without `tree`, every answer is "lost". */
  constructor(
    private readonly tree: Tree | undefined,
    private readonly nodeSize: number,
  ) {}

  static of(volume: Volume): ExtentTree {
    return new ExtentTree(volume.tree(TreeId.EXTENT), volume.superblock.nodeSize);
  }

  /** The extent that starts at an address. */
  at(address: Logical): Lookup<ExtentRecord> {
    if (!Number.isSafeInteger(address) || address < 0) return ABSENT;
    const cursor = this.tree?.items(keysOf(address, KeyType.EXTENT_ITEM, KeyType.SHARED_DATA_REF));
    if (!cursor) return LOST;
    const [value] = this.recordsOf(cursor);
    return value ? { state: "found", value } : missIn(cursor);
  }

  /** The extent that covers an address, sought backwards as far as `floor`: its chunk's start. */
  over(address: Logical, floor: Logical): Lookup<ExtentRecord> {
    let doubt;
    for (let end = address + 1, window = FIRST_WINDOW; end > floor; end -= window, window *= 2) {
      const scan = this.between(Math.max(end - window, floor), end);
      const value = [...scan].at(-1);
      if (value && address < value.address + value.length) return { state: "found", value };
      if (scan.gaps.some(({ last }) => last.objectid >= (value?.address ?? 0))) return LOST;
      doubt ??= scan.rangeDoubt;
      if (value) break;
    }
    return { state: "absent", doubt };
  }

  /** The extents that start from `start` up to `end`; by default, all. */
  between(start: Logical = 0, end: Logical = Infinity): ExtentScan {
    const last = Number.isSafeInteger(end) ? keysOf(end - 1).last : ALL_KEYS.last;
    const range = { first: keysOf(start).first, last };
    const cursor = this.tree?.items(range);
    return cursor ? new Scan(cursor, this.recordsOf(cursor)) : lostScan(range);
  }

  private *recordsOf(cursor: Cursor): Generator<ExtentRecord> {
    let record: OpenRecord | undefined;
    const backrefs = new BackrefReader(({ address, size, type, holder, inode, offset }, count) => {
      const backref = new Backref().to(address, size).from(type, holder, inode, offset);
      backref.count = -count;
      record!.references.push(backref);
    });
    while (cursor.next()) {
      if (isExtentItem(cursor.item)) {
        if (record) yield closed(record, cursor);
        record = this.opened(cursor);
      }
      if (cursor.item.objectid !== record?.address || backrefs.read(cursor.item) === 0) continue;
      record.doubt ??= cursor.doubt;
      record.suspect ||= cursor.suspect;
    }
    if (record) yield closed(record, cursor);
  }

  private opened({ item, doubt, suspect }: Cursor): OpenRecord {
    const { view, at } = item;
    const flags = extentItem.flags.low(view, at);
    const isData = isDataExtent(item);
    return {
      address: item.objectid,
      length: isData ? item.offset : this.nodeSize,
      level: isData ? undefined : sizeOrLevel(item),
      generation: extentItem.generation.get(view, at),
      refs: extentItem.refs.read(view, at),
      holdsByAddress: (flags & ExtentFlag.FULL_BACKREF) !== 0,
      references: [],
      doubt,
      suspect,
    };
  }
}

function closed(record: OpenRecord, { gaps }: Cursor): ExtentRecord {
  if (gaps.length === 0 || record.references.reduce(addCount, 0n) === record.refs) return record;
  const keys = keysOf(record.address, KeyType.EXTENT_OWNER_REF, KeyType.SHARED_DATA_REF);
  record.suspect ||= gaps.some((gap) => rangesOverlap(gap, keys));
  return record;
}

function addCount(sum: bigint, { count }: Backref): bigint {
  return sum + BigInt(count);
}
