import { roundDown } from "../base/numbers.ts";
import { decompress } from "../ondisk/compression/decompress.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../ondisk/compression/methods.ts";
import type { Volume } from "../volume/volume.ts";
import type { DataChecksums } from "./data-checksums.ts";
import { DataReader, LARGEST_READ, Sector } from "./data-reader.ts";
import { extentsOf, type Extent } from "./extents.ts";
import type { Inode } from "./inode.ts";
import type { Subvolume } from "./subvolume.ts";
import type { Cause, Verdict } from "./verdict.ts";

/** A file, with the verdict that reading it adds to. */
export interface OpenFile {
  readonly subvolume: Subvolume;
  readonly inode: Inode;
  readonly verdict: Verdict;
}

/** Some of a file's bytes. They last until the next piece is taken. */
export interface Piece {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

const SECTOR_CAUSES: Partial<Record<number, Cause>> = {
  [Sector.UNREADABLE]: "unreadable",
  [Sector.MISMATCH]: "checksum-mismatch",
  [Sector.UNCHECKED_REBUILD]: "parity-rebuild",
  [Sector.UNCHECKED_STALE]: "stale-device",
};

/** Gives the content of files, as well as it can be had, and notes all that is not proven. */
export class ContentReader {
  private readonly data: DataReader;
  private readonly sectorSize: number;
  private readonly decoded = new Uint8Array(MAX_COMPRESSED_EXTENT_SIZE);

  constructor(private readonly volume: Volume) {
    this.data = new DataReader(volume);
    this.sectorSize = volume.superblock.sectorSize;
  }

  /** Reads no data. */
  extents({ subvolume, inode, verdict }: OpenFile): Generator<Extent> {
    return extentsOf(subvolume.tree, inode, this.sectorSize, verdict);
  }

  /** In order. What lies between pieces is zeros. */
  *pieces(file: OpenFile): Generator<Piece> {
    for (const extent of this.extents(file)) {
      const { start, end, skip, inline } = extent;
      if (inline && this.volume.superblock.isMetadump) {
        file.verdict.addRange("unreadable", start, end, "a metadata dump holds no file content");
      } else if (extent.compression !== Compression.NONE) {
        yield { offset: start, bytes: this.decompressed(file, extent) };
      } else if (inline) {
        const bytes = inline.subarray(skip, skip + end - start);
        file.verdict.addRange("extents-lost", start + bytes.length, end);
        yield { offset: start, bytes };
      } else {
        yield* this.plainPieces(file, extent);
      }
    }
  }

  private *plainPieces(file: OpenFile, extent: Extent): Generator<Piece> {
    const { sectorSize } = this;
    for (let offset = extent.start; offset < extent.end;) {
      const wanted = extent.address + extent.skip + offset - extent.start;
      const address = roundDown(wanted, sectorSize);
      const lead = wanted - address;
      const end = Math.min(extent.end, offset + LARGEST_READ - lead);
      const count = Math.ceil((lead + end - offset) / sectorSize);
      const { bytes, states } = this.data.read(address, count, checksumsOf(file));
      let hasData = false;
      for (let sector = 0; sector < count; sector++) {
        const state = states[sector]!;
        hasData ||= state !== Sector.UNREADABLE;
        if (state === Sector.PROVEN) continue;
        const at = offset - lead + sector * sectorSize;
        noteSector(file, state, Math.max(at, offset), Math.min(at + sectorSize, end));
      }
      if (hasData) yield { offset, bytes: bytes.subarray(lead, lead + end - offset) };
      offset = end;
    }
  }

  private decompressed(file: OpenFile, extent: Extent): Uint8Array {
    const { start, end, skip, storedLength, decodedLength } = extent;
    let stored = extent.inline;
    if (!stored) {
      const count = Math.ceil(storedLength / this.sectorSize);
      const { bytes, states } = this.data.read(extent.address, count, checksumsOf(file));
      // One wrong byte in the stream can change any byte that comes out of it.
      for (let sector = 0; sector < count; sector++) noteSector(file, states[sector]!, start, end);
      stored = bytes.subarray(0, storedLength);
    }
    const output = this.decoded.subarray(0, decodedLength);
    const result = decompress(extent.compression, stored, output, this.sectorSize);
    if (!result.ok) file.verdict.addRange("undecodable", start, end);
    const bytes = output.subarray(skip, skip + end - start);
    file.verdict.addRange("undecodable", start + bytes.length, end);
    return bytes;
  }
}

function checksumsOf({ subvolume, inode }: OpenFile): DataChecksums | undefined {
  return inode.attributes?.hasChecksums === false ? undefined : subvolume.checksums;
}

function noteSector(file: OpenFile, state: number, start: number, end: number): void {
  if (state === Sector.PROVEN) return;
  const cause = SECTOR_CAUSES[state];
  if (cause) file.verdict.addRange(cause, start, end);
  if (state < Sector.UNCHECKED) return;
  if (checksumsOf(file)) file.verdict.addRange("checksums-lost", start, end);
  else file.verdict.add("no-checksums");
}
