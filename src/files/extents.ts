/** Where a file's bytes lie, and whether its extents add up. */
import { GIB, roundUp } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../ondisk/compression/methods.ts";
import { ExtentType, fileExtent, INLINE_DATA_START } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { Tree } from "../volume/tree.ts";
import type { ExtentRegister } from "./extent-register.ts";
import type { Inode } from "./inode.ts";
import { Verdict } from "./verdict.ts";

/** No extent is longer than its chunk, and no chunk is this long. */
const LONGEST_EXTENT = 16 * GIB;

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

/**
 * The extents that hold data, in order, without overlap and cut at the file's size. All between
 * them reads as zeros. The verdict is complete once the last has been taken.
 */
export function* extentsOf(
  tree: Tree,
  inode: Inode,
  sectorSize: number,
  verdict: Verdict,
  register?: ExtentRegister,
): Generator<Extent> {
  const { size, attributes } = inode;
  /** The ranges that no item covers: holes, unless items are lost. */
  const uncovered = new Verdict();
  let covered = 0;
  let nbytes = 0;
  const cursor = tree.items(keysOf(inode.number, KeyType.EXTENT_DATA));
  while (cursor.next()) {
    const { item } = cursor;
    const { view, at, offset } = item;
    const type = fileExtent.type.get(view, at);
    const isInline = type === ExtentType.INLINE;
    const length = (isInline ? fileExtent.ramBytes : fileExtent.numBytes).get(view, at);
    const isHole = !isInline && fileExtent.diskBytenr.get(view, at) === 0;
    const isWritten = !isHole && type !== ExtentType.PREALLOC;
    const start = Math.min(Math.max(offset, covered), size);
    const end = Math.min(offset + length, size);

    verdict.addDoubt(cursor.doubt);
    if (cursor.suspect || (offset < covered && offset < size)) verdict.add("extent-suspect");
    if (isWritten && offset + length > roundUp(size, sectorSize)) {
      verdict.add("extent-suspect", "it has data past its size");
    }
    if (!isHole) nbytes += length;
    uncovered.addRange("extents-lost", covered, start);
    covered = Math.max(start, end);
    if (!isWritten || start >= end) continue;

    if (!isInline && !cursor.doubt && register?.disowns(item)) {
      verdict.addRange(
        "extent-suspect",
        start,
        end,
        "the extent tree does not list its data as its own",
      );
    }
    const extent = decodeExtent(item, start, end);
    const flaw = flawOf(item, extent, sectorSize);
    if (flaw) verdict.addRange("undecodable", start, end, flaw);
    else yield extent;
  }
  uncovered.addRange("extents-lost", covered, size);

  // The inode counts the bytes of its extents, which tells a hole from a lost item.
  const hasGaps = cursor.gaps.length > 0;
  if (attributes ? attributes.nbytes > nbytes : hasGaps) verdict.addAll(uncovered.caveats);
  if (!attributes && hasGaps) verdict.add("extents-lost");
  if (attributes && attributes.nbytes < nbytes) {
    if (hasGaps) verdict.addAll(uncovered.caveats);
    verdict.add("extent-suspect", "its extents hold more bytes than its inode says");
  }
}

function decodeExtent(item: ItemView, start: number, end: number): Extent {
  const { view, at } = item;
  const inline =
    fileExtent.type.get(view, at) === ExtentType.INLINE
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
