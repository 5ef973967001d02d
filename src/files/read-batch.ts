/** Reads slices of many files at once: in the order of their addresses, and neighbours together. */
import { roundUp } from "../base/numbers.ts";
import { displacingFeatures } from "../checker/features.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import type { Doubt } from "../volume/checked-block.ts";
import { withoutStrayFeatures } from "../volume/stray-features.ts";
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
  [Sector.UNCHECKED_UNCERTAIN]: "array-uncertain",
};

/**
 * Hears of a range of a file that lies in a failing disk's bad area, and was left for later. Zeros
 * stand in for it and the verdict says nothing of it, so the listener must have it read again.
 */
export type OnPutOff = (file: OpenFile, start: number, end: number) => void;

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
   * the same buffer. Returns whether no sector proved unreadable. With `onPutOff` it takes only what
   * reads easily; without, it insists on everything.
   */
  load(onPutOff?: OnPutOff): boolean {
    const { requests, data, sectorSize } = this;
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
      const count = (end - address) / sectorSize;
      const target = this.buffer.subarray(at);
      const { states } = onPutOff
        ? data.readEasily(address, count, checksums, target)
        : data.read(address, count, checksums, target);
      this.states.set(states.subarray(0, count), at / sectorSize);
      at += end - address;
    }
    for (const request of requests) this.judge(request, onPutOff);
    this.requests = [];
    this.sectorBytes = this.inlineBytes = this.fileBytes = 0;
    return !this.states.subarray(0, at / this.sectorSize).includes(Sector.UNREADABLE);
  }

  private judge(request: Request, onPutOff: OnPutOff | undefined): void {
    const { file, piece } = request;
    const { sectorSize, states } = this;
    const { start, end, skip } = piece;
    const first = piece.at / sectorSize;
    const past = first + Math.ceil(piece.length / sectorSize);
    // One wrong byte in a compressed stream can change any byte that comes out of it.
    const isPlain = piece.compression === Compression.NONE;
    if (!isPlain && onPutOff && states.subarray(first, past).includes(Sector.PUT_OFF)) {
      piece.length = 0;
      return onPutOff(file, start, end);
    }
    let hasData = false;
    for (let sector = first, next; sector < past; sector = next) {
      const state = states[sector]!;
      next = sector + 1;
      while (next < past && states[next] === state) next++;
      hasData ||= state !== Sector.UNREADABLE && state !== Sector.PUT_OFF;
      if (state === Sector.PROVEN) continue;
      const from = isPlain ? Math.max(start - skip + (sector - first) * sectorSize, start) : start;
      const to = isPlain ? Math.min(start - skip + (next - first) * sectorSize, end) : end;
      if (state === Sector.PUT_OFF) {
        onPutOff!(file, from, to);
        continue;
      }
      noteSectors(file, state, from, to);
      if (state >= Sector.UNCHECKED) file.verdict.addDoubt(this.doubtAbout(request));
    }
    if (!hasData) piece.length = 0;
  }

  /** For data that no checksum proves. */
  private doubtAbout({ address, end }: Request): Doubt | undefined {
    for (const { problem, suspectData, endangersData } of this.volume.accidents) {
      if (!endangersData && !suspectData?.overlaps(address, end)) continue;
      return {
        kind: "guess",
        reason: `its data may have been lost to an accident (${problem.id})`,
      };
    }
    return this.placeDoubt;
  }
}

function doubtAboutPlaces(volume: Volume): Doubt | undefined {
  const { problems } = volume;
  const [feature] = displacingFeatures(withoutStrayFeatures(volume));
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

export function hasChecksums({ inode }: OpenFile): boolean {
  return inode.attributes?.hasChecksums !== false;
}

export function checksumsOf({ subvolume }: OpenFile, slice: Extent): DataChecksums {
  return subvolume.past?.checksumsOf(slice) ?? subvolume.checksums;
}

function noteSectors(file: OpenFile, state: number, start: number, end: number): void {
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
