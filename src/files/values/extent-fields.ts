/**
 * Finds the field of a file extent that is wrong. A change is made when it satisfies at least two
 * more witnesses than it offends; where one witness stands alone, it is that one that is wrong.
 */
import { roundDown } from "../../base/numbers.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import {
  countedBytes,
  isInline,
  isWritten,
  lengthInFile,
  originInFile,
  pointsAtDisk,
} from "../../ondisk/file-extents.ts";
import { ExtentType, fileExtent, INLINE_DATA_START, InodeFlag } from "../../ondisk/file-items.ts";
import { CompatRo } from "../../ondisk/superblock.ts";
import { flipsOf } from "../../salvage/corrections/bits.ts";
import { IMPOSSIBLE, type ExtentWitnesses } from "./extent-witnesses.ts";
import type { ExtentValues, FileExtent } from "./file-extent.ts";

const LEAST_GAIN = 2;
/** Two extents cannot both be right about one part of a file. */
const OVERLAP = 10;
/** Bounds the search in a file of which very many back references have no pointer. */
const MOST_CLAIMS_TRIED = 256;

type Values = [field: keyof ExtentValues, values: readonly number[]];

interface Candidate {
  readonly extent: FileExtent;
  /** How many bits it changes. */
  readonly distance: number;
}

interface Choice extends Candidate {
  readonly gain: number;
  readonly isSure: boolean;
}

export class FieldVote {
  private deficit: bigint | undefined;

  constructor(
    private readonly witnesses: ExtentWitnesses,
    /** In order. They are changed in place. */
    private readonly extents: FileExtent[],
  ) {
    this.deficit = witnesses.deficit(extents);
  }

  /** The surest change goes first, since it may be what makes its neighbours look wrong. Gives those that are guesses. */
  run(): Set<FileExtent> {
    const guesses = new Set<FileExtent>();
    const { extents } = this;
    const promising = extents
      .map((_, index) => ({ index, gain: this.choose(index)?.gain ?? 0 }))
      .filter(({ gain }) => gain > 0)
      .sort((a, b) => b.gain - a.gain);
    for (const { index } of promising) {
      const choice = this.choose(index);
      if (!choice) continue;
      this.deficit = this.deficitWith(index, choice.extent);
      extents[index] = choice.extent;
      if (!choice.isSure) guesses.add(choice.extent);
    }
    return guesses;
  }

  private choose(index: number): Choice | undefined {
    const { witnesses } = this;
    const found = this.extents[index]!;
    // A stand-in disagrees with its surroundings because it is of another time.
    if (witnesses.evidence.isStandIn(found)) return undefined;
    const own = this.objectionsAsFound(found);
    const before = own + this.objectionsInPlace(index, found);
    const isBlameless = own === 0 && before < OVERLAP;
    if (isBlameless && !this.deficit) return undefined;
    // The neighbour of a lost extent must not grow into its place.
    const mayGrow = before >= OVERLAP || (isBlameless && !this.mayLackItems());
    if (isBlameless && !mayGrow) return undefined;
    const ranked = this.candidatesFor(index, before >= OVERLAP)
      .filter(({ extent }) => mayGrow || lengthInFile(extent) <= lengthInFile(found))
      .map((each) => ({ ...each, gain: before - this.objectionsTo(index, each.extent, before) }))
      .filter(({ gain }) => gain >= LEAST_GAIN && before - gain < OVERLAP)
      .sort((a, b) => b.gain - a.gain || a.distance - b.distance)
      .filter(({ extent }) => !this.failsToDecode(extent));
    // One flipped bit explains more than a gap that happens to close, but only if no other does.
    const flips = ranked.filter(
      (each) => each.distance === 1 && this.isBorneOut(index, each.extent),
    );
    const best = flips[0] ?? ranked[0];
    const isSure =
      flips.length === 1 && (own >= IMPOSSIBLE || this.isPlaceProven(found, best!.extent));
    return best && (isSure || !isBlameless) ? { ...best, isSure } : undefined;
  }

  /** By both the inode and the extent tree. */
  private isBorneOut(index: number, extent: FileExtent): boolean {
    const { witnesses } = this;
    if (this.deficitWith(index, extent) !== 0n || witnesses.against(extent) > 0) return false;
    return !pointsAtDisk(extent) || witnesses.isListed(extent) === true;
  }

  /** Of two possible addresses, the record's could be the wrong one, unless a third witness tells. */
  private isPlaceProven(found: FileExtent, changed: FileExtent): boolean {
    const { witnesses } = this;
    return (
      changed.address === found.address ||
      !witnesses.hasFlag(InodeFlag.NODATASUM) ||
      witnesses.evidence.volume.superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE)
    );
  }

  private objectionsAsFound(extent: FileExtent): number {
    const { witnesses } = this;
    const own = witnesses.against(extent);
    if (own >= IMPOSSIBLE || !witnesses.isUnlisted(extent)) return own;
    if (witnesses.collides(extent)) return IMPOSSIBLE;
    // What a power cut leaves past the size is listed.
    return own + 1 + Number(isWritten(extent) && extent.offset >= witnesses.sizeInSectors);
  }

  private objectionsTo(index: number, changed: FileExtent, before: number): number {
    const inPlace = this.objectionsInPlace(index, changed);
    if (inPlace >= Math.min(before, OVERLAP + 1)) return Infinity;
    const own = this.witnesses.against(changed);
    if (own >= IMPOSSIBLE) return Infinity;
    return own + inPlace + this.objectionsOfRecords(this.extents[index]!, changed);
  }

  /** Below zero where a back reference that lacks a pointer has more than itself to stand on. */
  private objectionsOfRecords(found: FileExtent, changed: FileExtent): number {
    const { witnesses } = this;
    const { evidence } = witnesses;
    if (!pointsAtDisk(changed)) return changed.diskLength === 0 ? 0 : Infinity;
    const movesData = changed.address !== found.address || changed.diskLength !== found.diskLength;
    const claim = witnesses.claimFor(changed);
    // Without a record, another address would be some other file's data.
    if (movesData && !claim && evidence.provenAt(changed.address).state !== "lost") return Infinity;
    if ((movesData || witnesses.isUnlisted(changed)) && witnesses.collides(changed)) {
      return Infinity;
    }
    if (claim) {
      const isNews = claim.isProven && claim !== witnesses.claimFor(found);
      return isNews && (movesData ? !evidence.isFree(changed) : claim.pointers > 0) ? -1 : 0;
    }
    return Number(
      movesData || originInFile(changed) !== originInFile(found) || witnesses.isUnlisted(found),
    );
  }

  /** A gap is allowed, but one that a change closes exactly is no coincidence. */
  private objectionsInPlace(index: number, extent: FileExtent): number {
    const [from, to] = this.roomAt(index);
    const end = extent.end(this.witnesses.sectorSize);
    const overlapsNext = end > to && index + 1 < this.extents.length;
    return (
      (extent.offset < from ? OVERLAP : Number(extent.offset > from)) +
      (overlapsNext ? OVERLAP : Number(end < to)) +
      Number(Boolean(this.deficitWith(index, extent)))
    );
  }

  /** From the end of the extent before to the start of the next, or the end of the file. */
  private roomAt(index: number): [from: number, to: number] {
    const { extents, witnesses } = this;
    // Stand-ins give way to an extent that is none.
    const [previous, next] = [extents[index - 1], extents[index + 1]];
    const { offset } = extents[index]!;
    const end = extents[index]!.end(witnesses.sectorSize);
    const yields = (other: FileExtent): boolean => witnesses.evidence.isStandIn(other);
    return [
      !previous ? 0 : yields(previous) ? offset : previous.end(witnesses.sectorSize),
      !next ? witnesses.sizeInSectors : yields(next) ? end : next.offset,
    ];
  }

  private deficitWith(index: number, changed: FileExtent): bigint | undefined {
    if (this.deficit === undefined) return undefined;
    return (
      this.deficit + BigInt(countedBytes(this.extents[index]!)) - BigInt(countedBytes(changed))
    );
  }

  private mayLackItems(): boolean {
    const { evidence, found, claims } = this.witnesses;
    return evidence.mayLackItems(found) || claims().length > 0;
  }

  private failsToDecode(extent: FileExtent): boolean {
    const isCompressed = isWritten(extent) && extent.compression !== Compression.NONE;
    return isCompressed && !this.witnesses.evidence.decompressed(extent);
  }

  /** Each differs from the extent in one field. */
  private candidatesFor(index: number, triesEveryBit: boolean): Candidate[] {
    const found = this.extents[index]!;
    const encodings: Values[] = [
      ["type", found.data.length === fileExtent.byteLength ? Object.values(ExtentType) : []],
      ["compression", Object.values(Compression)],
      ["encryption", [0]],
      ["otherEncoding", [0]],
    ];
    const trust = { doubt: found.doubt, suspect: false };
    const derived = this.derivedValues(index);
    return [...(triesEveryBit ? encodings : []), ...derived].flatMap((entry) => {
      const [field, values] = entry;
      const own =
        field === "start" ? found.key.offset : BigInt(fileExtent[field].read(found.view, 0));
      const exact = values.filter(Number.isSafeInteger).map(BigInt);
      const flips = triesEveryBit && derived.includes(entry) ? flipsOf(own, 8) : [];
      return [...new Set([...exact, ...flips])]
        .filter((value) => value >= 0n && value !== own)
        .map((value) => ({
          extent: found.with({ [field]: value }, trust),
          distance: bitDistance(value, own),
        }));
    });
  }

  /** The values that the neighbours, the inode and the back references would have. */
  private derivedValues(index: number): Values[] {
    const { witnesses } = this;
    const found = this.extents[index]!;
    const { offset: start, address, diskLength, view, data } = found;
    const [from, to] = this.roomAt(index);
    const length = lengthInFile(found);
    const counted = length + Number(this.deficit ?? 0);
    if (isInline(found)) {
      return [
        ["start", [0]],
        ["ramBytes", [counted, data.length - INLINE_DATA_START]],
      ];
    }
    const skip = fileExtent.offset.get(view, 0);
    const claims = witnesses.claims().slice(0, MOST_CLAIMS_TRIED);
    const origins = claims.map(({ reference }) => reference.offset);
    const addresses = claims.map(({ record }) => record.address);
    const ramBytes = fileExtent.ramBytes.get(view, 0);
    return [
      ["start", [from, to - length, ...origins.map((origin) => origin + skip)]],
      ["diskBytenr", [roundDown(address, witnesses.sectorSize), ...addresses]],
      ["diskNumBytes", [ramBytes, ...claims.map(({ record }) => record.length)]],
      ["offset", [0, ...origins.map((origin) => start - origin)]],
      ["numBytes", [counted, ramBytes - skip, to - start]],
      ["ramBytes", [diskLength, skip + length]],
    ];
  }
}

function bitDistance(a: bigint, b: bigint): number {
  return (a ^ b).toString(2).replaceAll("0", "").length;
}
