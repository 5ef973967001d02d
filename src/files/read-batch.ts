/** Reads slices of many files at once: in the order of their addresses, and neighbours together. */
import { roundUp } from "../base/numbers.ts";
import { displacingFeatures } from "../checker/features.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import type { Doubt } from "../volume/checked-block.ts";
import type { Volume } from "../volume/volume.ts";
import type { DataChecksums } from "./data-checksums.ts";
import { LARGEST_READ, Sector, type DataReader } from "./data-reader.ts";
import type { Extent } from "./extents.ts";
import type { StoredPiece } from "./stored-piece.ts";
import type { OpenFile } from "./subvolume.ts";
import type { Cause } from "./verdict.ts";

const SECTOR_CAUSES: Partial<Record<number, Cause>> = {
  [Sector.UNREADABLE]: "unreadable",
  [Sector.MISMATCH]: "checksum-mismatch",
  [Sector.UNCHECKED_REBUILD]: "parity-rebuild",
  [Sector.UNCHECKED_STALE]: "stale-device",
  [Sector.UNCHECKED_DISPUTED]: "copies-differ",
};

interface Request {
  readonly file: OpenFile;
  readonly piece: StoredPiece;
  readonly address: Logical;
  readonly end: Logical;
  readonly checksums: DataChecksums | undefined;
}

/** Sectors fill the buffer from its start, and inline data from its end. */
export class ReadBatch {
  private readonly sectorSize: number;
  /** Per sector of the buffer. */
  private readonly states: Uint8Array;
  /** Holds for data that no checksum proves. */
  private readonly placeDoubt: Doubt | undefined;
  private requests: Request[] = [];
  private sectorBytes = 0;
  private inlineBytes = 0;
  /** What it comes to once decoded. */
  private fileBytes = 0;

  /** `buffer` holds at least LARGEST_READ bytes. */
  constructor(
    private readonly volume: Volume,
    private readonly data: DataReader,
    readonly buffer: Uint8Array,
  ) {
    this.sectorSize = volume.superblock.sectorSize;
    this.states = new Uint8Array(buffer.length / this.sectorSize);
    this.placeDoubt = doubtAboutPlaces(volume);
  }

  hasRoomFor({ storedLength }: Extent): boolean {
    const used = Math.max(this.sectorBytes + this.inlineBytes, this.fileBytes);
    return used + roundUp(storedLength, this.sectorSize) <= this.buffer.length;
  }

  /** Takes one of `ContentReader.slices`. The piece is complete after `load`. */
  add(file: OpenFile, slice: Extent): StoredPiece {
    const { start, end, compression, skip, decodedLength, storedLength, inline, address } = slice;
    const piece = { start, end, compression, skip, decodedLength, at: 0, length: storedLength };
    this.fileBytes += end - start;
    if (inline) {
      this.inlineBytes += inline.length;
      piece.at = this.buffer.length - this.inlineBytes;
      this.buffer.set(inline, piece.at);
    } else {
      const length = roundUp(storedLength, this.sectorSize);
      const checksums = hasChecksums(file) ? checksumsOf(file, slice) : undefined;
      this.requests.push({ file, piece, address, end: address + length, checksums });
      this.sectorBytes += length;
    }
    return piece;
  }

  /**
   * Reads and verifies all that was added, tells the files' verdicts, and starts an empty batch in
   * the same buffer. Returns whether every sector could be read.
   */
  load(): boolean {
    const { requests } = this;
    const sorted = requests.toSorted((a, b) => a.address - b.address);
    let at = 0;
    for (let next = 0; next < sorted.length;) {
      const { address, checksums } = sorted[next]!;
      const limit = Math.min(address + LARGEST_READ, this.volume.chunks.find(address)?.end ?? 0);
      let end = address;
      do {
        const request = sorted[next++]!;
        request.piece.at = at + request.address - address;
        end = Math.max(end, request.end);
      } while (continuesRun(sorted[next], end, limit, checksums));
      this.read(address, end - address, checksums, at);
      at += end - address;
    }
    for (const request of requests) this.judge(request);
    this.requests = [];
    this.sectorBytes = this.inlineBytes = this.fileBytes = 0;
    return !this.states.subarray(0, at / this.sectorSize).includes(Sector.UNREADABLE);
  }

  private read(address: Logical, length: number, sums: Request["checksums"], at: number): void {
    const count = length / this.sectorSize;
    const { states } = this.data.read(address, count, sums, this.buffer.subarray(at));
    this.states.set(states.subarray(0, count), at / this.sectorSize);
  }

  private judge({ file, piece }: Request): void {
    const { sectorSize } = this;
    const { start, end, skip } = piece;
    // One wrong byte in a compressed stream can change any byte that comes out of it.
    const isPlain = piece.compression === Compression.NONE;
    let hasData = false;
    for (let done = 0; done < piece.length; done += sectorSize) {
      const state = this.states[(piece.at + done) / sectorSize]!;
      hasData ||= state !== Sector.UNREADABLE;
      if (state === Sector.PROVEN) continue;
      const from = isPlain ? start - skip + done : start;
      const to = isPlain ? from + sectorSize : end;
      noteSector(file, state, Math.max(from, start), Math.min(to, end));
      if (state >= Sector.UNCHECKED) file.verdict.addDoubt(this.placeDoubt);
    }
    if (!hasData) piece.length = 0;
  }
}

function doubtAboutPlaces({ superblock, problems }: Volume): Doubt | undefined {
  const [feature] = displacingFeatures(superblock);
  if (feature) return { kind: "guess", reason: `with ${feature}, its data may lie elsewhere` };
  if (!problems.some(({ id }) => id === "chunk-guessed")) return undefined;
  return {
    kind: "guess",
    reason: "the chunk map is in part a guess, so its data may lie elsewhere",
  };
}

function continuesRun(
  next: Request | undefined,
  end: Logical,
  limit: Logical,
  checksums: DataChecksums | undefined,
): boolean {
  return !!next && next.address <= end && next.end <= limit && next.checksums === checksums;
}

function hasChecksums({ inode }: OpenFile): boolean {
  return inode.attributes?.hasChecksums !== false;
}

function checksumsOf({ subvolume }: OpenFile, slice: Extent): DataChecksums {
  return subvolume.past?.checksumsOf(slice) ?? subvolume.checksums;
}

function noteSector(file: OpenFile, state: number, start: number, end: number): void {
  const cause = SECTOR_CAUSES[state];
  if (cause === "checksum-mismatch" && file.subvolume.past) {
    file.verdict.addRange(
      "space-reused",
      start,
      end,
      "its data no longer matches its old checksums",
    );
  } else if (cause) {
    file.verdict.addRange(cause, start, end);
  }
  if (state < Sector.UNCHECKED) return;
  if (hasChecksums(file)) file.verdict.addRange("checksums-lost", start, end);
  else file.verdict.add("no-checksums");
}
