/** The size of a file whose inode item does not tell it. Extents come in whole sectors. */
import { endInFile, isPreallocated, pointsAtDisk } from "../../ondisk/file-extents.ts";
import type { DataEvidence } from "./data-evidence.ts";
import type { FileExtent } from "./file-extent.ts";

/** How far before the last zeros other zeros show that the file's format uses them. */
const TAIL_BYTES = 64;
/** Formats that end in zeros which nothing in their tail foretells, by offset and signature. */
const ENDING_IN_ZEROS = [
  [0, "\x1f\x8b"],
  [257, "ustar"],
] as const;

/**
 * Linux fills the rest of the last sector with zeros. Most files are harmed by keeping those, but an
 * archive or a program ends in zeros of its own and bears more of them, so such a file keeps them all.
 * `older` is a size that the file once had.
 */
export function sizeByData(
  evidence: DataEvidence,
  extents: readonly FileExtent[],
  older = 0,
): number {
  const { sectorSize } = evidence.volume.superblock;
  const last = extents.findLast((each) => !isPreallocated(each));
  if (!last || !pointsAtDisk(last)) return last ? endInFile(last) : 0;
  const end = endInFile(last);
  const sector = evidence.sectorOf(last, end - sectorSize);
  const used = sector.findLastIndex(Boolean) + 1;
  const shortest = end - sectorSize + used;
  const head = extents[0]!.offset === 0 ? evidence.sectorOf(extents[0]!, 0) : Buffer.alloc(0);
  const mayEndInZeros =
    used === 0 ||
    sector.subarray(Math.max(used - TAIL_BYTES, 0), used).includes("\0\0") ||
    ENDING_IN_ZEROS.some(([at, mark]) => head.toString("latin1", at, at + mark.length) === mark);
  if (!mayEndInZeros) return shortest;
  return older >= shortest && older <= end ? older : end;
}
