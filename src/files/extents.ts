/** Where a file's bytes lie, and whether its extents add up. */
import { isPowerOfTwo, roundUp } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../ondisk/compression/methods.ts";
import {
  countedBytes,
  endInFile,
  isInline,
  isWritten,
  LONGEST_EXTENT,
} from "../ondisk/file-extents.ts";
import { fileExtent, INLINE_DATA_START } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { isProven, type Tree } from "../volume/tree.ts";
import { keysOver } from "./extent-keys.ts";
import type { Inode, InodeSource } from "./inode.ts";
import type { ExtentRegister } from "./values/extent-register.ts";
import { coverageOf } from "./values/file-extent.ts";
import type { InodeCorrector } from "./values/inode-corrector.ts";
import { Verdict } from "./verdict.ts";

const DISOWNED = "the extent tree does not list its data as its own";
const DISPLACED = "an older leaf points at space that has been used again";
/** The items of a file with more are gone through a second time. */
const MOST_EXTENTS_KEPT = 4096;
const MISPLACED = "an extent past its size may belong before it";
const CROWDED = "more extents point at the same data than the extent tree counts";
const SHORT_SIZE = "its size is one bit short of the end of its data";

/** A run of a file's bytes that is stored somewhere. */
export interface Extent {
  /** Its place in the file. */
  readonly start: number;
  readonly end: number;
  readonly compression: number;
  /** How far into the decoded bytes `start` lies. */
  readonly skip: number;
  readonly decodedLength: number;
  /** The stored bytes, if the item itself holds them. */
  readonly inline: Uint8Array | undefined;
  readonly address: Logical;
  readonly storedLength: number;
  readonly generation: number;
}

/** The part of an extent between two places in its file. */
export function cutExtent(extent: Extent, start: number, end: number): Extent {
  return { ...extent, start, end, skip: extent.skip + start - extent.start };
}

/** A file's bytes from `start` up to, but without, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

const WHOLE_FILE: ByteRange = { start: 0, end: Infinity };

/**
 * The extents that hold data, in order, without overlap and cut to the range and the file's size.
 * All between them reads as zeros. The verdict is complete once the last has been taken.
 */
export function extentsOf(
  { tree, corrector }: InodeSource,
  inode: Inode,
  sectorSize: number,
  verdict: Verdict,
  range = WHOLE_FILE,
): IterableIterator<Extent> {
  const register = corrector?.evidence.register();
  const file = { tree, inode, sectorSize, register, hasHoleItems: corrector?.hasHoleItems };
  if (!corrector) return storedExtents(file, range, verdict);
  const sound = !inode.isCorrected && extentsIfSound(file, range, corrector);
  if (sound) {
    verdict.addDoubt(corrector.evidence.volume.doubt);
    return sound;
  }
  const correction = corrector.correctionOf(inode.number);
  const covered = coverageOf(correction.extents, sectorSize);
  for (const each of correction.displaced) {
    const end = Math.min(each.end(sectorSize), range.end, inode.size);
    for (const [from, to] of covered.gapsWithin(Math.max(each.offset, range.start), end)) {
      verdict.addRange("space-reused", from, to, DISPLACED);
    }
  }
  return storedExtents({ ...file, tree: correction.tree }, range, verdict);
}

/** Some of an extent, by its place in the file. */
export function partOf(extent: Extent, start: number, end: number): Extent {
  if (start === extent.start && end === extent.end) return extent;
  return { ...extent, start, end, skip: extent.skip + start - extent.start };
}

interface StoredFile {
  readonly tree: Tree;
  readonly inode: Inode;
  readonly sectorSize: number;
  readonly register?: ExtentRegister;
  readonly hasHoleItems?: boolean;
}

/**
 * Damage further on can change what an extent means, so none is given out before the range has been
 * looked through. That a hole is no lost extent shows only in the whole file, which is looked at once.
 */
function extentsIfSound(
  file: StoredFile,
  range: ByteRange,
  corrector: InodeCorrector,
): IterableIterator<Extent> | undefined {
  const { number, size } = file.inode;
  const trial = new Verdict();
  trial.addDoubt(corrector.evidence.volume.doubt);
  const common = trial.caveats.length;
  const kept: Extent[] = [];
  let holes = Math.min(range.end, size) - range.start;
  for (const extent of storedExtents(file, range, trial, true)) {
    holes -= extent.end - extent.start;
    if (kept.length <= MOST_EXTENTS_KEPT) kept.push(extent);
  }
  if (trial.caveats.length > common) return undefined;
  if (holes > 0 && !isWholeFile(range, size)) {
    const { soundFiles } = corrector;
    const isSound = soundFiles.get(number) ?? !!extentsIfSound(file, WHOLE_FILE, corrector);
    soundFiles.set(number, isSound);
    if (!isSound) return undefined;
  }
  if (kept.length <= MOST_EXTENTS_KEPT) return kept.values();
  return storedExtents({ ...file, register: undefined }, range, trial, true);
}

function isWholeFile({ start, end }: ByteRange, size: number): boolean {
  return start === 0 && end >= size;
}

/** The extents as a tree has them. Unless it `believesHoles`, a range's holes make it count the whole file. */
function* storedExtents(
  { tree, inode, sectorSize, register, hasHoleItems }: StoredFile,
  range: ByteRange,
  verdict: Verdict,
  believesHoles = false,
): Generator<Extent> {
  const { number, size, attributes } = inode;
  const last = Math.min(range.end, size);
  const isWhole = isWholeFile(range, size);
  if (!isWhole && range.start >= last) return;
  /** The ranges that no item covers: holes, unless items are lost. */
  const uncovered = new Verdict();
  let covered = range.start;
  let nbytes = 0;
  let dataEnd = 0;
  let met: Map<string, number> | undefined;
  const cursor = tree.items(
    isWhole
      ? keysOf(number, KeyType.EXTENT_DATA)
      : keysOver(tree, number, range.start, last - 1, sectorSize),
  );
  while (cursor.next()) {
    const { item } = cursor;
    const { offset } = item;
    if (!isWhole && endInFile(item) <= range.start && isProven(cursor)) continue;
    const start = Math.min(Math.max(offset, covered), last);
    const end = Math.min(endInFile(item), last);
    const overlaps = covered > range.start && offset < covered && offset < size;
    verdict.addDoubt(cursor.doubt);
    if (cursor.suspect || overlaps) verdict.add("extent-suspect");
    nbytes += countedBytes(item);
    uncovered.addRange("extents-lost", covered, start);
    covered = Math.max(start, end);
    if (!isWritten(item)) continue;
    dataEnd = endInFile(item);
    const isOnDisk = !isInline(item) && !cursor.doubt;
    const objection = isOnDisk && register?.objectionTo(item, (met ??= new Map()));
    const isDisowned = objection === "disowned";
    const isPastSize = dataEnd > roundUp(size, sectorSize);
    // A trial leaves it to the corrector to ask an extent tree that needs salvage.
    const isUnknown =
      isPastSize && believesHoles && isOnDisk && (!register || objection === "unknown");
    if (isPastSize && (isDisowned || isUnknown || (hasHoleItems && uncovered.caveats.length > 0))) {
      verdict.add("extent-suspect", MISPLACED);
    }
    if (start >= end) continue;
    if (isDisowned) verdict.addRange("extent-suspect", start, end, DISOWNED);
    if (objection === "crowded") verdict.add("extent-suspect", CROWDED);
    const extent = decodeExtent(item, start, end);
    const flaw = flawOf(item, extent, sectorSize);
    if (flaw) verdict.addRange("undecodable", start, end, flaw);
    else yield extent;
  }
  uncovered.addRange("extents-lost", covered, last);
  if (isWhole && lacksOneBit(size, dataEnd, sectorSize)) verdict.add("inode-suspect", SHORT_SIZE);
  if (!isWhole && (believesHoles || uncovered.caveats.length === 0)) return;

  // Only the inode's count of its extents' bytes tells a hole from a lost item.
  const hasGaps = cursor.gaps.length > 0;
  if (!attributes) {
    if (hasGaps || cursor.rangeDoubt) verdict.addAll(uncovered.caveats);
    if (hasGaps) verdict.add("extents-lost");
    return;
  }
  const deficit = attributes.nbytes - (isWhole ? nbytes : bytesOfExtents(tree, number));
  if (deficit > 0 || (deficit < 0 && hasGaps)) verdict.addAll(uncovered.caveats);
  if (deficit < 0) verdict.add("extent-suspect", "its extents hold more bytes than its inode says");
}

function bytesOfExtents(tree: Tree, inode: number): number {
  let bytes = 0;
  for (const cursor = tree.items(keysOf(inode, KeyType.EXTENT_DATA)); cursor.next();) {
    bytes += countedBytes(cursor.item);
  }
  return bytes;
}

/**
 * Data past the size is healthy: a power cut leaves it, with the size at the end of a sector. A size
 * within a sector that one more bit would bring to the end of the data has rather lost that bit.
 */
function lacksOneBit(size: number, dataEnd: number, sectorSize: number): boolean {
  const missing = roundUp(dataEnd, sectorSize) - roundUp(size, sectorSize);
  return size % sectorSize !== 0 && isPowerOfTwo(missing) && Math.floor(size / missing) % 2 === 0;
}

function decodeExtent(item: ItemView, start: number, end: number): Extent {
  const { view, at } = item;
  const inline = isInline(item)
    ? item.leaf.bytes.subarray(at + INLINE_DATA_START, item.end)
    : undefined;
  return {
    start,
    end,
    compression: fileExtent.compression.get(view, at),
    skip: start - item.offset + (inline ? 0 : fileExtent.offset.get(view, at)),
    decodedLength: fileExtent.ramBytes.get(view, at),
    inline,
    address: inline ? 0 : fileExtent.diskBytenr.get(view, at),
    storedLength: inline ? inline.length : fileExtent.diskNumBytes.get(view, at),
    generation: fileExtent.generation.get(view, at),
  };
}

/** Why no bytes can be had from an extent, if none can. */
function flawOf({ view, at }: ItemView, extent: Extent, sectorSize: number): string | undefined {
  const { start, end, skip, address, storedLength, decodedLength, inline } = extent;
  if (fileExtent.encryption.get(view, at) !== 0) return "an extent is encrypted";
  const reach = skip + end - start;
  const fits =
    extent.compression === Compression.NONE
      ? reach <= LONGEST_EXTENT
      : storedLength > 0 &&
        Math.max(storedLength, decodedLength, reach) <= MAX_COMPRESSED_EXTENT_SIZE;
  const isPlaced = inline || (address % sectorSize === 0 && Number.isSafeInteger(address + reach));
  return fits && isPlaced ? undefined : "an extent has an impossible address or length";
}
