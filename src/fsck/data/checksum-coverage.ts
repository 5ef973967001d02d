import { IntervalSet, type SortedIntervals } from "../../base/interval-set.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { compareKeys, key, KeyType, ObjectId, type Key, type KeyRange } from "../../ondisk/key.ts";
import type { TransientItem } from "../../ondisk/tree-block.ts";
import type { Volume } from "../../volume/volume.ts";

const FIRST_KEY = key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, 0);

/** What the rules on inodes use of the class below. */
export interface Coverage {
  readonly summed: SortedIntervals;
  readonly unknown: SortedIntervals;
  readonly summedPreallocation: IntervalSet;
}

/** Which data has checksums. */
export class ChecksumCoverage implements Coverage {
  readonly summed = new IntervalSet();
  /** Addresses whose part of the checksum tree cannot be read. */
  readonly unknown = new IntervalSet();
  /** Preallocated space that has checksums, which is right only if another file wrote to it. */
  readonly summedPreallocation = new IntervalSet();
  private readonly bytesPerChecksumByte: number;

  constructor({ superblock, checksum }: Volume) {
    this.bytesPerChecksumByte = superblock.sectorSize / checksum.size;
  }

  /** Where the data that a checksum item covers ends. */
  endOf(item: TransientItem): Logical {
    return item.offset + item.size * this.bytesPerChecksumByte;
  }

  addGap({ first, last }: KeyRange): void {
    const isSingleItem = compareKeys(first, last) === 0;
    const start = addressOf(first);
    // A lone item that cannot be decoded covered some way towards the next one.
    const [next = Infinity] = isSingleItem
      ? (this.summed.within(start, Infinity).next().value ?? [])
      : [addressOf(last) + 1];
    this.unknown.add(start, next);
  }
}

function addressOf(bound: Key): Logical {
  if (bound.objectid === FIRST_KEY.objectid && bound.type === FIRST_KEY.type) {
    return Number(bound.offset);
  }
  return compareKeys(bound, FIRST_KEY) < 0 ? 0 : Infinity;
}
