/**
 * Finds the field of a file extent that is wrong. A change is made when it satisfies at least two
 * more witnesses than it offends; where one witness stands alone, it is that one that is wrong.
 */
import { roundDown } from "../../base/numbers.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import { ExtentType, fileExtent, INLINE_DATA_START } from "../../ondisk/file-items.ts";
import { key, KeyType } from "../../ondisk/key.ts";
import { bitDistance, oneBitFrom } from "./evidence.ts";
import {
  countedBytes,
  endOf,
  isInline,
  isStored,
  itemOf,
  readExtents,
  type FileExtent,
} from "./extent-list.ts";
import type { ExtentRecords } from "./extent-records.ts";
import { Decoder, ExtentWitnesses, IMPOSSIBLE, OVERLAP } from "./extent-witnesses.ts";
import { isInodeId } from "./item-values.ts";
import { rebuildLostExtents } from "./lost-extents.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const LEAST_GAIN = 2;
/** Bounds the search in a file of which very many back references have no pointer. */
const MOST_LEAKS_TRIED = 256;
const WIDE_FIELDS = [
  "start",
  "diskBytenr",
  "diskNumBytes",
  "offset",
  "numBytes",
  "ramBytes",
] as const;

type WideField = (typeof WIDE_FIELDS)[number];

interface Candidate {
  readonly extent: FileExtent;
  /** How many bits it changes. */
  readonly distance: number;
}

interface Choice extends Candidate {
  readonly gain: number;
  /** Whether another does just as well, or a possible address gives way to a very different or unconfirmed one. */
  readonly isGuess: boolean;
}

export async function fixFileExtents(
  subvolume: SubvolumeFix,
  records: ExtentRecords,
): Promise<void> {
  const { plan, task } = subvolume.scope;
  const decoder = new Decoder(plan);
  for (const inode of [...subvolume.suspects].filter(isInodeId)) {
    const fields = subvolume.inode(inode);
    const witnesses = new ExtentWitnesses(subvolume, records, decoder, inode, fields);
    const file = new FileMender(witnesses, readExtents(subvolume, inode));
    file.mend();
    rebuildLostExtents(witnesses, decoder, file.extents);
    if (task.due) await task.pause();
  }
}

class FileMender {
  private deficit: bigint | undefined;
  /** Back references describe the extents as they were found, not these. */
  private readonly mended = new Set<FileExtent>();

  constructor(
    private readonly witnesses: ExtentWitnesses,
    public extents: FileExtent[],
  ) {
    this.deficit = witnesses.deficit(extents);
  }

  /** The surest change goes first, since it may be what makes its neighbours look wrong. */
  mend(): void {
    const promising = this.extents
      .map((_, index) => ({ index, gain: this.choose(index)?.gain ?? 0 }))
      .filter(({ gain }) => gain > 0)
      .sort((a, b) => b.gain - a.gain);
    for (const { index } of promising) {
      const choice = this.choose(index);
      if (choice) this.replace(index, choice);
    }
    this.dropImpossible();
  }

  private choose(index: number): Choice | undefined {
    const found = this.extents[index]!;
    const before = this.objectionsAsFound(found) + this.objectionsInPlace(index, found);
    if (before === 0) return undefined;
    let best: Choice | undefined;
    const scored = this.candidatesFor(index, before >= OVERLAP)
      .map((each) => ({ ...each, gain: before - this.objectionsTo(index, found, each.extent) }))
      .filter(({ gain }) => gain >= LEAST_GAIN && before - gain < OVERLAP)
      .sort((a, b) => b.gain - a.gain || a.distance - b.distance);
    for (const each of scored) {
      if (best && (each.gain < best.gain || each.distance > best.distance)) break;
      if (this.witnesses.failsToDecode(each.extent)) continue;
      if (best) return { ...best, isGuess: true };
      const isLeap =
        each.extent.diskBytenr !== found.diskBytenr &&
        (each.distance > 1 || !this.witnesses.canConfirmAddress);
      best = { ...each, isGuess: isLeap && before < IMPOSSIBLE };
    }
    return best;
  }

  private objectionsAsFound(extent: FileExtent): number {
    const { witnesses } = this;
    const isUnrecorded = !this.mended.has(extent) && witnesses.isUnrecorded(extent);
    if (isUnrecorded && witnesses.collides(extent)) return IMPOSSIBLE;
    return Math.min(witnesses.against(extent) + Number(isUnrecorded), IMPOSSIBLE);
  }

  private objectionsTo(index: number, found: FileExtent, changed: FileExtent): number {
    const own = this.witnesses.against(changed);
    if (own >= IMPOSSIBLE) return Infinity;
    return own + this.objectionsOfRecords(found, changed) + this.objectionsInPlace(index, changed);
  }

  /** Below zero where a back reference that lacks a pointer has more than itself to stand on. */
  private objectionsOfRecords(found: FileExtent, changed: FileExtent): number {
    const { witnesses } = this;
    if (!isStored(changed)) return 0;
    const movesData =
      changed.diskBytenr !== found.diskBytenr || changed.diskNumBytes !== found.diskNumBytes;
    const mismatch = witnesses.records.mismatchOf(witnesses.inode, changed);
    if (movesData && witnesses.collides(changed)) return Infinity;
    if (mismatch && mismatch.recorded > mismatch.pointers) {
      const isNews = mismatch !== witnesses.records.mismatchOf(witnesses.inode, found);
      const isBacked = movesData ? !witnesses.isListedAsFree(changed) : mismatch.pointers > 0;
      return isNews && isBacked ? -1 : 0;
    }
    // Without a record, another address would be some other file's data.
    if (movesData) return witnesses.records.isUnknown(Number(changed.diskBytenr)) ? 1 : Infinity;
    const keepsReference = changed.start - changed.offset === found.start - found.offset;
    return Number(!keepsReference || witnesses.isUnrecorded(found));
  }

  /** A gap is allowed, but one that a change closes exactly is no coincidence. */
  private objectionsInPlace(index: number, extent: FileExtent): number {
    const { sectorSize } = this.witnesses;
    const [from, to] = this.roomAt(index);
    const start = Number(extent.start);
    const end = endOf(extent, sectorSize);
    const overlapsNext = end > to && index + 1 < this.extents.length;
    const change = countedBytes(extent) - countedBytes(this.extents[index]!);
    return (
      (start < from ? OVERLAP : Number(start > from)) +
      (overlapsNext ? OVERLAP : Number(end < to)) +
      Number(this.deficit !== undefined && this.deficit !== change)
    );
  }

  /** From the end of the extent before to the start of the next, or the end of the file. */
  private roomAt(index: number): [from: number, to: number] {
    const { extents, witnesses } = this;
    const [previous, next] = [extents[index - 1], extents[index + 1]];
    return [
      previous ? endOf(previous, witnesses.sectorSize) : 0,
      next ? Number(next.start) : witnesses.sizeInSectors,
    ];
  }

  /** Each differs from the extent in one field. */
  private candidatesFor(index: number, triesEveryBit: boolean): Candidate[] {
    const found = this.extents[index]!;
    const derived = this.derivedValues(index);
    const fields = isInline(found) ? (["start", "ramBytes"] as const) : WIDE_FIELDS;
    const wide = fields.flatMap((field) =>
      [...new Set([...derived[field], ...(triesEveryBit ? oneBitFrom(found[field]) : [])])]
        .filter((value) => value >= 0n && value !== found[field])
        .map((value) => ({
          extent: { ...found, [field]: value },
          distance: bitDistance(value, found[field]),
        })),
    );
    if (!triesEveryBit) return wide;
    const mayBeStored = INLINE_DATA_START + found.tail.length === fileExtent.byteLength;
    const narrow = {
      type: mayBeStored ? Object.values(ExtentType) : [],
      compression: Object.values(Compression),
      encryption: [0],
      otherEncoding: [0],
    };
    const others = (Object.keys(narrow) as (keyof typeof narrow)[]).flatMap((field) =>
      narrow[field]
        .filter((value) => value !== found[field])
        .map((value) => ({
          extent: { ...found, [field]: value },
          distance: bitDistance(BigInt(value), BigInt(found[field])),
        })),
    );
    return [...others, ...wide];
  }

  /** The values that the neighbours, the inode and the back references would have. */
  private derivedValues(index: number): Record<WideField, bigint[]> {
    const { witnesses, deficit = 0n } = this;
    const { records, inode, sectorSize } = witnesses;
    const { start, offset, numBytes, ramBytes, diskBytenr, diskNumBytes, tail, leaf } =
      this.extents[index]!;
    const [from, to] = this.roomAt(index);
    const exact = (...values: number[]): bigint[] =>
      values.filter(Number.isSafeInteger).map(BigInt);
    const leaks = [
      ...records.leaksOfLeaf(leaf?.address),
      ...records.leaksOfInode(inode).slice(0, MOST_LEAKS_TRIED),
    ].map(({ reference }) => reference);
    return {
      start: exact(
        from,
        to - Number(numBytes),
        ...leaks.map((leak) => leak.offset + Number(offset)),
      ),
      diskBytenr: exact(
        roundDown(Number(diskBytenr), sectorSize),
        ...leaks.map((leak) => leak.address),
      ),
      diskNumBytes: [ramBytes, ...exact(...leaks.map((leak) => leak.size))],
      offset: [0n, ...exact(...leaks.map((leak) => Number(start) - leak.offset))],
      numBytes: [numBytes + deficit, ramBytes - offset, ...exact(to - Number(start))],
      ramBytes: [ramBytes + deficit, diskNumBytes, offset + numBytes, BigInt(tail.length)],
    };
  }

  private replace(index: number, { extent, isGuess }: Choice): void {
    const { subvolume, inode } = this.witnesses;
    const found = this.extents[index]!;
    const item = itemOf(inode, extent);
    subvolume.tree.remove(key(inode, KeyType.EXTENT_DATA, found.start));
    subvolume.tree.put(item.key, item.data);
    if (this.deficit !== undefined) this.deficit += countedBytes(found) - countedBytes(extent);
    this.extents[index] = extent;
    this.mended.add(extent);
    if (isGuess) {
      subvolume.lose("certainty of content: an extent could be mended in more than one way", inode);
    } else subvolume.fix("set a field of a file extent to what the other records show", inode);
  }

  /** The last resort. Of two extents that overlap, the newer one stays. */
  private dropImpossible(): void {
    const { subvolume, inode, sectorSize } = this.witnesses;
    const kept: FileExtent[] = [];
    const drop = (extent: FileExtent): void => {
      subvolume.tree.remove(key(inode, KeyType.EXTENT_DATA, extent.start));
      subvolume.lose("the content of an extent that cannot be right; it reads as zeros", inode);
    };
    for (const extent of this.extents) {
      const previous = kept.at(-1);
      const overlaps = previous && endOf(previous, sectorSize) > extent.start;
      if (
        this.objectionsAsFound(extent) >= IMPOSSIBLE ||
        (overlaps && previous.generation >= extent.generation)
      ) {
        drop(extent);
        continue;
      }
      if (overlaps) drop(kept.pop()!);
      kept.push(extent);
    }
    this.extents = kept;
  }
}
