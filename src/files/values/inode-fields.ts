/** The values that an inode item must have, by the rules of the format and by the file's extents. */
import { roundUp } from "../../base/numbers.ts";
import { INODE_FLAGS, NOT_ON_SYMLINKS } from "../../checker/rules/inodes.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import { endInFile, isWritten, pointsAtDisk } from "../../ondisk/file-extents.ts";
import {
  FileType,
  InodeFlag,
  MODE_PERMISSION_MASK,
  modeOfFileType,
} from "../../ondisk/file-items.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import { flipsOf } from "../../salvage/corrections/bits.ts";
import type { ExtentWitnesses, InodeFields } from "./extent-witnesses.ts";
import { coverageOf, type FileExtent } from "./file-extent.ts";
import { sizeByData } from "./file-size.ts";
import { plausibleGeneration } from "./possible-values.ts";

const NODATASUM = BigInt(InodeFlag.NODATASUM);
const NODATACOW = BigInt(InodeFlag.NODATACOW);

/** The nearest generations, mode and flags that are possible for a file of this type. */
export function possibleFields(old: InodeFields, type: number, newest: bigint): InodeFields {
  const allowed = INODE_FLAGS.known & ~BigInt(type === FileType.SYMLINK ? NOT_ON_SYMLINKS : 0);
  return {
    ...old,
    generation: plausibleGeneration(old.generation, newest),
    transid: plausibleGeneration(old.transid, newest),
    mode: modeOfFileType(type) | (old.mode & MODE_PERMISSION_MASK),
    flags: old.flags & allowed,
  };
}

/** An inode item that is older than the file's extents knows neither its size nor its byte count. */
export function contentFields(
  witnesses: ExtentWitnesses,
  extents: readonly FileExtent[],
  newest: number,
): InodeFields {
  const fields = { ...witnesses.fields!, flags: flagsByData(witnesses, extents) };
  if (extents.every(({ generation }) => generation <= newest)) {
    return { ...fields, size: sizeByExtents(witnesses, extents) };
  }
  const last = extents.findLast(isWritten);
  const end = last ? endInFile(last) : 0;
  const mayEndInHole = fields.nbytes < fields.size && end < fields.size;
  const endsAsBefore = end === witnesses.sizeInSectors && (last?.generation ?? 0) <= newest;
  const size =
    mayEndInHole || endsAsBefore
      ? fields.size
      : BigInt(sizeByData(witnesses.evidence, extents, Number(fields.size)));
  return { ...fields, size, nbytes: fields.nbytes - witnesses.deficit(extents)! };
}

/** A file has checksums for all of its data, or by its flags for none. */
function flagsByData(witnesses: ExtentWitnesses, extents: readonly FileExtent[]): bigint {
  const { flags } = witnesses.fields!;
  const written = extents.filter((each) => pointsAtDisk(each) && isWritten(each));
  if (written.length === 0) return flags;
  const isCompressed = written.some(({ compression }) => compression !== Compression.NONE);
  const hasChecksums = written.some((each) => witnesses.hasChecksums(each));
  // Data that is overwritten in place would soon fail any checksum.
  if (flags & NODATACOW && !isCompressed && (flags & NODATASUM || !hasChecksums)) {
    return flags | NODATASUM;
  }
  const isContradicted = flags & NODATASUM && (hasChecksums || isCompressed);
  return isContradicted ? flags & ~(NODATASUM | NODATACOW) : flags;
}

/** Where every hole has an item, a size past the last extent may have a flipped bit. */
function sizeByExtents(witnesses: ExtentWitnesses, extents: readonly FileExtent[]): bigint {
  const { sectorSize, evidence } = witnesses;
  const { size } = witnesses.fields!;
  const end = extents.at(-1)?.end(sectorSize) ?? 0;
  const mayEndInHole =
    evidence.volume.superblock.hasIncompat(Incompat.NO_HOLES) && size <= Number.MAX_SAFE_INTEGER;
  const isWhole =
    witnesses.deficit(extents) === 0n && coverageOf(extents, sectorSize).total === end;
  if (mayEndInHole || !isWhole || size <= end) return size;
  return flipsOf(size, 8).find((each) => roundUp(Number(each), sectorSize) === end) ?? size;
}
