import { IntervalSet } from "../base/interval-set.ts";
import { bisect, roundDown, roundUp } from "../base/numbers.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import type { Volume } from "../volume/volume.ts";
import { DataReader, LARGEST_READ } from "./data-reader.ts";
import { extentsOf, type ByteRange, type Extent } from "./extents.ts";
import { checksumsOf, hasChecksums, ReadBatch, type OnPutOff } from "./read-batch.ts";
import { PieceDecoder, type StoredPiece } from "./stored-piece.ts";
import type { OpenFile } from "./subvolume.ts";

/** Some of a file's bytes. They last until the next piece is taken. */
export interface Piece {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

export interface Proof {
  readonly proven: IntervalSet;
  readonly disproved: IntervalSet;
}

/** Gives the content of files, as well as it can be had, and notes all that is not proven. */
export class ContentReader {
  readonly sectorSize: number;
  private readonly data: DataReader;
  private readonly decoder = new PieceDecoder();
  /** Free for the next call of `pieces`, of which several may be under way. */
  private spare: ReadBatch | undefined;

  constructor(private readonly volume: Volume) {
    this.data = new DataReader(volume);
    this.sectorSize = volume.superblock.sectorSize;
  }

  /** Those of the whole file, or cut to a range of it. Reads no data. */
  extents({ subvolume, inode, verdict }: OpenFile, range?: ByteRange): IterableIterator<Extent> {
    return extentsOf(subvolume, inode, this.sectorSize, verdict, range);
  }

  /** The extents that can be read, cut so that none needs more than one read. Reads no data. */
  *slices(file: OpenFile, extents?: Iterable<Extent>): Generator<Extent> {
    for (const extent of extents ?? this.extents(file)) yield* this.slicesOf(file, extent);
  }

  /** Those of one extent. */
  slicesOf(file: OpenFile, extent: Extent): Extent[] {
    const { verdict } = file;
    const { start, end, skip, inline } = extent;
    const isPlain = extent.compression === Compression.NONE;
    if (this.volume.superblock.isMetadump) {
      verdict.addRange("unreadable", start, end, "a metadata dump holds no file content");
      return [];
    }
    if (!inline) {
      file.subvolume.past?.noteReuse(extent, verdict);
      return isPlain ? this.plainSlices(file, extent) : [extent];
    }
    const heldEnd = start + Math.max(inline.length - skip, 0);
    if (!isPlain || heldEnd >= end) return [extent];
    verdict.addRange("extents-lost", heldEnd, end, "inline data is cut short");
    return [{ ...extent, end: heldEnd }];
  }

  /** For reading many files' slices together, into `buffer`. */
  batch(buffer: Uint8Array): ReadBatch {
    return new ReadBatch(this.volume, this.data, buffer);
  }

  /** In order. What lies between pieces is zeros. With `onPutOff` it takes only what reads easily. */
  *pieces(file: OpenFile, extents?: Iterable<Extent>, onPutOff?: OnPutOff): Generator<Piece> {
    const batch = this.spare ?? this.batch(new Uint8Array(LARGEST_READ));
    this.spare = undefined;
    const stored: StoredPiece[] = [];
    for (const slice of this.slices(file, extents)) {
      if (!batch.hasRoomFor(slice)) yield* this.decoded(file, batch, stored.splice(0), onPutOff);
      stored.push(batch.add(file, slice));
    }
    yield* this.decoded(file, batch, stored, onPutOff);
    this.spare = batch;
  }

  /** Whether each sector of a slice has a checksum. */
  canVerify(file: OpenFile, slice: Extent): boolean {
    if (slice.inline || !hasChecksums(file)) return false;
    return checksumsOf(file, slice).cover(slice.address, slice.storedLength);
  }

  /**
   * Which ranges of a plain slice the checksums prove or disprove for bytes from elsewhere, which
   * zeros fill to a whole sector. Reads no data.
   */
  verify(file: OpenFile, slice: Extent, bytes: Uint8Array): Proof {
    const proof = { proven: new IntervalSet(), disproved: new IntervalSet() };
    if (slice.skip !== 0 || !hasChecksums(file)) return proof;
    const { sectorSize } = this;
    const { checksum } = this.volume;
    const count = bytes.length / sectorSize;
    const expected = { sums: new Uint8Array(count * checksum.size), known: new Uint8Array(count) };
    checksumsOf(file, slice).fetch(slice.address, count, expected);
    const wrong = new Set(checksum.mismatches(bytes, expected.sums, sectorSize));
    for (let sector = 0, at = slice.start; sector < count; sector++, at += sectorSize) {
      if (!expected.known[sector]) continue;
      const end = Math.min(at + sectorSize, slice.end);
      if (!wrong.has(sector)) proof.proven.add(at, end);
      // What the disk holds past a file's end need not be zeros.
      else if (end === at + sectorSize) proof.disproved.add(at, end);
    }
    return proof;
  }

  private *decoded(
    file: OpenFile,
    batch: ReadBatch,
    stored: StoredPiece[],
    onPutOff: OnPutOff | undefined,
  ): Generator<Piece> {
    const onDamage = (start: number, end: number): void =>
      file.verdict.addRange("undecodable", start, end);
    batch.load(onPutOff);
    for (const piece of stored) {
      const bytes = this.decoder.decode(batch.buffer, piece, this.sectorSize, onDamage);
      yield { offset: piece.start, bytes };
    }
  }

  private plainSlices({ verdict }: OpenFile, extent: Extent): Extent[] {
    const { chunks } = this.volume;
    const slices = [];
    for (let start = extent.start, end; start < extent.end; start = end) {
      const wanted = extent.address + extent.skip + start - extent.start;
      const address = roundDown(wanted, this.sectorSize);
      const skip = wanted - address;
      const chunk = chunks.find(address);
      if (chunk) {
        end = Math.min(extent.end, start + LARGEST_READ - skip);
        const storedLength = roundUp(skip + end - start, this.sectorSize);
        const isAsItIs =
          end - start === extent.end - extent.start &&
          address === extent.address &&
          storedLength === extent.storedLength;
        if (isAsItIs) return [extent];
        slices.push({ ...extent, start, end, address, skip, storedLength });
      } else {
        const { all } = chunks;
        const nextChunk = all[bisect(all.length, (index) => all[index]!.start > wanted)];
        end = Math.min(extent.end, start + (nextChunk?.start ?? Infinity) - wanted);
        verdict.addRange("unreadable", start, end, "no chunk holds its address");
      }
    }
    return slices;
  }
}
