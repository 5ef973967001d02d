/** What the kernel's BTRFS_IOC_ENCODED_READ gives for an offset of a file. */
import { KIB, MIB, roundDown } from "../base/numbers.ts";
import { LARGEST_READ } from "../files/data-reader.ts";
import { cutExtent, type Extent } from "../files/extents.ts";
import type { Entry } from "../files/namespace.ts";
import { Verdict } from "../files/verdict.ts";
import { Compression, ioctlEncoding } from "../ondisk/compression/methods.ts";
import { endInFile, isInline } from "../ondisk/file-extents.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import { describeCaveat, shownPath, type Browser } from "./browser.ts";
import { LookupError } from "./inspection.ts";

/** The kernel looks no further than this from the start of a sector, for plain data or the next item. */
const LONGEST_READ = 128 * KIB;
/** Zeros that an item describes are cut only to the caller's buffer. */
const MOST_ZEROS = 128 * MIB;

const ALGORITHMS: Partial<Record<number, EncodedRead["algorithm"]>> = {
  [Compression.ZLIB]: "zlib",
  [Compression.ZSTD]: "zstd",
  [Compression.LZO]: "lzo",
};

export interface EncodedRead {
  /** How many bytes of the file it covers. */
  readonly len: number;
  /** How long the bytes are once decoded, and where the file's start in them. */
  readonly unencodedLen: number;
  readonly unencodedOffset: number;
  readonly compression: number;
  readonly algorithm: "none" | "zlib" | "zstd" | "lzo";
  readonly bytes: Uint8Array;
}

export function readEncoded(browser: Browser, file: Entry, offset: number): EncodedRead {
  const { inspection } = browser;
  const { content } = inspection;
  const { size } = file.inode;
  if (offset >= size && offset > 0) {
    throw new LookupError(`${shownPath(file)} has only ${size} bytes`, "EINVAL");
  }
  // What is wrong elsewhere in the file does not concern this read.
  const layout = new Verdict();
  const extent = [...content.extents({ ...file, verdict: layout })].find(({ end }) => end > offset);
  const isStored = extent && extent.start <= offset;
  const read =
    isStored && extent.compression !== Compression.NONE
      ? compressedRead(browser, file, extent, offset)
      : plainRead(browser, file, isStored ? extent : undefined, offset);
  for (const caveat of layout.caveats) {
    const { ranges } = caveat;
    const overlaps = ranges.some(([start, end]) => start < offset + read.len && end > offset);
    if (overlaps || ranges.length === 0) {
      inspection.note(`${shownPath(file)}: ${describeCaveat(caveat)}`);
    }
  }
  browser.noteDamage(file);
  return read;
}

function compressedRead(
  { inspection }: Browser,
  file: Entry,
  extent: Extent,
  offset: number,
): EncodedRead {
  const { content } = inspection;
  const algorithm = ALGORITHMS[extent.compression];
  if (!algorithm) {
    inspection.note(
      `${shownPath(file)}: an extent has the unknown compression ${extent.compression}`,
    );
    throw new LookupError("the kernel has no encoding for this extent", "EINVAL");
  }
  const batch = content.batch(new Uint8Array(LARGEST_READ));
  const [piece] = Array.from(content.slices(file, [extent]), (slice) => batch.add(file, slice));
  batch.load();
  const bytes = new Uint8Array(extent.storedLength);
  if (piece) bytes.set(batch.buffer.subarray(piece.at, piece.at + piece.length));
  return {
    len: extent.end - offset,
    unencodedLen: extent.decodedLength,
    unencodedOffset: extent.skip + offset - extent.start,
    compression: ioctlEncoding(extent.compression, content.sectorSize),
    algorithm,
    bytes,
  };
}

/** Without an extent, it reads the zeros of a hole or of preallocated space. */
function plainRead(
  browser: Browser,
  file: Entry,
  extent: Extent | undefined,
  offset: number,
): EncodedRead {
  const { sectorSize } = browser.inspection.volume.superblock;
  const horizon = roundDown(offset, sectorSize) + LONGEST_READ;
  const end = extent
    ? Math.min(extent.end, horizon)
    : Math.min(endOfZeros(browser, file, offset, horizon), file.inode.size);
  const part = extent && cutExtent(extent, offset, end);
  const bytes = Buffer.alloc(end - offset);
  for (const piece of part ? browser.inspection.content.pieces(file, [part]) : []) {
    bytes.set(piece.bytes, piece.offset - offset);
  }
  const { length: len } = bytes;
  const encoding = { compression: 0, algorithm: "none" } as const;
  return { len, unencodedLen: len, unencodedOffset: 0, ...encoding, bytes };
}

function endOfZeros(
  { inspection }: Browser,
  { subvolume, inode }: Entry,
  offset: number,
  horizon: number,
): number {
  for (const item of inspection.items(subvolume.tree, keysOf(inode.number, KeyType.EXTENT_DATA))) {
    if (item.offset > offset) return Math.min(item.offset, horizon);
    if (isInline(item)) continue;
    const end = endInFile(item);
    if (end > offset) return Math.min(end, offset + MOST_ZEROS);
  }
  return horizon;
}
