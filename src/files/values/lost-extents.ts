/**
 * Makes file extents anew from the back references that they have left in the extent tree. They fill
 * what the file lacks, and take the place of stand-ins that are older.
 */
import { roundUp } from "../../base/numbers.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../../ondisk/compression/methods.ts";
import { countedBytes, lengthInFile, originInFile } from "../../ondisk/file-extents.ts";
import { ExtentType, fileExtent, InodeFlag } from "../../ondisk/file-items.ts";
import { PROVEN, type Trust } from "../../volume/tree.ts";
import { pointsAt } from "./data-evidence.ts";
import { IMPOSSIBLE, type Claim, type ExtentWitnesses } from "./extent-witnesses.ts";
import { coverageOf, FileExtent } from "./file-extent.ts";

const METHODS = [Compression.ZLIB, Compression.LZO, Compression.ZSTD];
const FROM_REFERENCES: Trust = {
  doubt: { kind: "guess", reason: "lost extents are made anew from their back references" },
  suspect: false,
};

/** `newest` is the last generation that the inode item can know of. */
export function withLostExtents(
  witnesses: ExtentWitnesses,
  extents: readonly FileExtent[],
  newest: number,
): FileExtent[] {
  const { evidence, sectorSize } = witnesses;
  const deficit = witnesses.deficit(extents);
  const standIns = extents.filter((each) => evidence.isStandIn(each));
  const isShort = deficit === undefined || deficit > 0n;
  if (!isShort && standIns.length === 0 && newest === Infinity) return [...extents];
  const claims = witnesses
    .claims()
    .filter(({ record }) => record.generation <= evidence.volume.superblock.generation)
    .filter(({ record, isProven }) => isProven || isShort || record.generation > newest);
  const wholes = claims.flatMap((claim) => wholeExtent(witnesses, claim, extents) ?? []);

  // A newer extent hides what it was written over, and all hide one that the file no longer holds.
  const freed = new Set(standIns.filter((each) => witnesses.isUnlisted(each)));
  const layers = [...standIns.filter((each) => !freed.has(each)), ...wholes];
  layers.sort((a, b) => b.generation - a.generation);
  if (wholes.every(({ generation }) => generation <= newest)) layers.push(...freed);

  const kept = extents.filter((each) => !evidence.isStandIn(each));
  const covered = coverageOf(kept, sectorSize);
  const made: FileExtent[] = [];
  for (const layer of layers) {
    const mayPassSize = (layer.leaf && !freed.has(layer)) || layer.generation > newest;
    const limit = mayPassSize ? Infinity : witnesses.sizeInSectors;
    const end = Math.min(layer.end(sectorSize), limit);
    for (const [from, to] of [...covered.gapsWithin(layer.offset, end)]) {
      if (layer.leaf) kept.push(layer.part(from, to));
      else made.push(withType(witnesses, layer.part(from, to)));
      covered.add(from, to);
    }
  }

  // A piece that the count has no room for lies where a hole was punched.
  const fitting = made.filter((piece) => BigInt(countedBytes(piece)) === deficit);
  const chosen = fitting.length === 1 && standIns.length === 0 ? fitting : made;
  const isSure =
    newest === Infinity &&
    standIns.length === 0 &&
    claims.length === made.length &&
    claims.every(({ isProven, reference }) => isProven && !reference.isByAddress) &&
    witnesses.deficit([...kept, ...made]) === 0n &&
    leaveNoChoice(witnesses, wholes, made);
  const trust = isSure ? PROVEN : FROM_REFERENCES;
  for (const piece of chosen) kept.push(piece.with({}, trust));
  return kept.sort((a, b) => a.offset - b.offset);
}

/** Whether no other extent, known or not, could lie where the pieces do, and all of them were written. */
function leaveNoChoice(
  witnesses: ExtentWitnesses,
  wholes: readonly FileExtent[],
  pieces: readonly FileExtent[],
): boolean {
  const { evidence, found, sectorSize } = witnesses;
  const total = wholes.reduce((sum, each) => sum + lengthInFile(each), 0);
  return (
    found.gaps.length <= 1 &&
    evidence.index().isComplete &&
    coverageOf(wholes, sectorSize).total === total &&
    pieces.every((piece) => witnesses.hasChecksums(piece))
  );
}

/** A file extent over all of a claim's data that lies within the file, if its place can be told. */
function wholeExtent(
  witnesses: ExtentWitnesses,
  { record, reference }: Claim,
  extents: readonly FileExtent[],
): FileExtent | undefined {
  const { inode, sizeInSectors, sectorSize } = witnesses;
  const { address: diskBytenr, length: size, generation } = record;
  const lengths = { diskNumBytes: size, ramBytes: size, numBytes: size };
  const plain = FileExtent.create(inode, { generation, diskBytenr, ...lengths });
  if (witnesses.against(plain) >= IMPOSSIBLE) return undefined;
  const sibling = extents.find((each) => pointsAt(each, record));
  const { compression, view } = sibling ?? compressedForm(witnesses, plain) ?? plain;
  const length = fileExtent.ramBytes.get(view, 0);

  // A reference by address has no offset: its other pointers tell it, or a gap of the extent's length.
  const gapThatFits = (): number | undefined =>
    [...coverageOf(extents, sectorSize).gapsWithin(0, sizeInSectors)].find(
      ([start, end]) => end - start === length,
    )?.[0];
  const byAddress = (): number | undefined => (sibling ? originInFile(sibling) : gapThatFits());
  const origin = reference.isByAddress ? byAddress() : reference.offset;
  if (origin === undefined || origin % sectorSize !== 0 || origin + length <= 0) return undefined;
  const start = Math.max(origin, 0);
  const offset = start - origin;
  return plain.with({ compression, ramBytes: length, start, offset, numBytes: length - offset });
}

/** Nothing records whether data is compressed, but it shows. */
function compressedForm(witnesses: ExtentWitnesses, plain: FileExtent): FileExtent | undefined {
  const { diskLength } = plain;
  // A file that is itself a compressed stream decodes too, but then its own size fits the extent.
  if (diskLength === witnesses.sizeInSectors || diskLength >= MAX_COMPRESSED_EXTENT_SIZE) {
    return undefined;
  }
  if (witnesses.hasFlag(InodeFlag.NODATASUM)) return undefined;
  for (const compression of METHODS) {
    const trial = plain.with({ compression, ramBytes: MAX_COMPRESSED_EXTENT_SIZE });
    const last = witnesses.evidence.decompressed(trial)?.findLastIndex(Boolean) ?? -1;
    if (last >= 0) return trial.with({ ramBytes: roundUp(last + 1, witnesses.sectorSize) });
  }
  return undefined;
}

/** In a file that has checksums and has had space preallocated, space without them was never written. */
function withType(witnesses: ExtentWitnesses, piece: FileExtent): FileExtent {
  const isUnwritten =
    witnesses.hasFlag(InodeFlag.PREALLOC) &&
    !witnesses.hasFlag(InodeFlag.NODATASUM) &&
    piece.compression === Compression.NONE &&
    !witnesses.hasChecksums(piece);
  return isUnwritten ? piece.with({ type: ExtentType.PREALLOC }) : piece;
}
