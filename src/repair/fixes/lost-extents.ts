/** Makes file extents anew from the back references that they have left in the extent tree. */
import { IntervalSet } from "../../base/interval-set.ts";
import { roundUp } from "../../base/numbers.ts";
import type { Reference } from "../../ondisk/back-references.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../../ondisk/compression/methods.ts";
import { ExtentType, FileType, fileTypeOfMode, InodeFlag } from "../../ondisk/file-items.ts";
import { KeyType } from "../../ondisk/key.ts";
import {
  countedBytes,
  gapsOf,
  isStored,
  itemOf,
  newExtent,
  type FileExtent,
} from "./extent-list.ts";
import { IMPOSSIBLE, type Decoder, type ExtentWitnesses } from "./extent-witnesses.ts";

const METHODS = [Compression.ZLIB, Compression.LZO, Compression.ZSTD];

/** Only where the inode counts more bytes than its extents have, or is itself lost. */
export function rebuildLostExtents(
  witnesses: ExtentWitnesses,
  decoder: Decoder,
  extents: readonly FileExtent[],
): void {
  const { subvolume, inode, fields, sectorSize } = witnesses;
  const deficit = witnesses.deficit(extents);
  if (
    fields &&
    (deficit! <= 0n || fields.nlink === 0 || fileTypeOfMode(fields.mode) !== FileType.FILE)
  ) {
    return;
  }
  let gaps = new IntervalSet(gapsOf(extents, witnesses.sizeInSectors, sectorSize));
  const pieces: FileExtent[] = [];
  for (const leak of leaksOf(witnesses, extents)) {
    const whole = wholeExtent(witnesses, decoder, leak, extents);
    const length = Number(whole.ramBytes);
    // A reference by a leaf's address has no offset, so it fits only a gap of the extent's length.
    const origin =
      leak.type === KeyType.SHARED_DATA_REF
        ? [...gaps].find(([a, b]) => b - a === length)?.[0]
        : leak.offset;
    if (origin === undefined || !Number.isSafeInteger(origin)) continue;
    for (const [start, end] of [...gaps.within(origin, origin + length)]) {
      const piece = {
        ...whole,
        start: BigInt(start),
        offset: BigInt(start - origin),
        numBytes: BigInt(end - start),
      };
      if (witnesses.against(piece) >= IMPOSSIBLE) continue;
      pieces.push(piece);
      gaps = gaps.minus(new IntervalSet([[start, end]]));
    }
  }

  // A piece that the count has no room for lies where a hole was punched.
  const fitting = pieces.filter((piece) => countedBytes(piece) === deficit);
  const chosen = fitting.length === 1 ? fitting : pieces;
  for (const piece of chosen) {
    const { key, data } = itemOf(inode, piece);
    subvolume.tree.put(key, data);
  }
  if (chosen.length === 0) return;
  if (witnesses.deficit([...extents, ...chosen]) === 0n) {
    subvolume.fix("make a lost file extent anew from its back reference", inode);
  } else {
    subvolume.lose(
      "certainty of content: lost extents are made anew from their back references",
      inode,
    );
  }
}

/** The newest first, since a newer extent hides what it was written over. */
function leaksOf(
  { subvolume, records, inode }: ExtentWitnesses,
  extents: readonly FileExtent[],
): Reference[] {
  const leaves = new Set(extents.map(({ leaf }) => leaf?.address));
  return [
    ...records
      .leaksOfInode(inode)
      .filter(({ reference }) => subvolume.leafOwners.has(reference.holder)),
    ...[...leaves].flatMap((address) => records.leaksOfLeaf(address)),
  ]
    .map(({ reference }) => reference)
    .sort((a, b) => records.generationAt(b.address) - records.generationAt(a.address));
}

/** A file extent over all of the data. Nothing records whether that is compressed, but it shows. */
function wholeExtent(
  witnesses: ExtentWitnesses,
  decoder: Decoder,
  { address, size }: Reference,
  extents: readonly FileExtent[],
): FileExtent {
  const { subvolume, records, fields, sectorSize } = witnesses;
  const hasChecksums = subvolume.scope.coverage.summed.overlaps(address, address + size);
  const isUnwritten =
    !hasChecksums && fields && (fields.flags & BigInt(InodeFlag.NODATASUM)) === 0n;
  const plain = newExtent(0, {
    generation: Math.min(records.generationAt(address), subvolume.superblock.generation),
    type: isUnwritten ? ExtentType.PREALLOC : ExtentType.REGULAR,
    diskBytenr: address,
    diskNumBytes: size,
    ramBytes: size,
    numBytes: size,
  });
  const sibling = extents.find((each) => isStored(each) && each.diskBytenr === plain.diskBytenr);
  if (sibling) return { ...plain, compression: sibling.compression, ramBytes: sibling.ramBytes };
  // A file that is itself a compressed stream decodes too, but then its own size fits the extent.
  const isWholeFile = size === witnesses.sizeInSectors;
  if (
    !hasChecksums ||
    isWholeFile ||
    size > MAX_COMPRESSED_EXTENT_SIZE ||
    witnesses.against(plain) >= IMPOSSIBLE
  ) {
    return plain;
  }
  for (const compression of METHODS) {
    const decoded = decoder.decode({
      ...plain,
      compression,
      ramBytes: BigInt(MAX_COMPRESSED_EXTENT_SIZE),
    });
    const length = decoded ? roundUp(decoded.findLastIndex(Boolean) + 1, sectorSize) : 0;
    if (length > 0) return { ...plain, compression, ramBytes: BigInt(length) };
  }
  return plain;
}
