/** Just enough of btrfs to tell where a filesystem is, and which. volume/ judges superblocks. */
import { loadChecksum } from "../../ondisk/checksum.ts";
import {
  isBlockSize,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
} from "../../ondisk/superblock.ts";
import type { Device } from "../device.ts";
import { bytesAt } from "../container/layer.ts";

export const PRIMARY_OFFSET = SUPERBLOCK_OFFSETS[0]!;

export function superblockAt(device: Device, offset: number): Superblock | undefined {
  const bytes = bytesAt(device, offset, SUPERBLOCK_SIZE);
  return bytes && new Superblock(bytes);
}

export async function isSealed(superblock: Superblock): Promise<boolean> {
  const checksum = await loadChecksum(superblock.fields.csumType);
  return superblock.hasMagic && !!checksum?.isSealed(superblock.bytes);
}

/** The first copy, if it is sound. */
export async function primarySuperblock(device: Device): Promise<Superblock | undefined> {
  const superblock = superblockAt(device, PRIMARY_OFFSET);
  const isInPlace = superblock && Number(superblock.fields.bytenr) === PRIMARY_OFFSET;
  return isInPlace && (await isSealed(superblock)) ? superblock : undefined;
}

/** Any copy that is sound, or else one that is damaged or has its magic erased. */
export async function anySuperblock(device: Device): Promise<Superblock | undefined> {
  const copies = SUPERBLOCK_OFFSETS.flatMap((offset) => {
    const copy = superblockAt(device, offset);
    if (!copy) return [];
    const isInPlace = Number(copy.fields.bytenr) === offset;
    const hasSizes = isBlockSize(copy.nodeSize) && isBlockSize(copy.sectorSize);
    return (isInPlace && hasSizes) || (copy.hasMagic && offset === PRIMARY_OFFSET) ? [copy] : [];
  });
  for (const copy of copies) if (await isSealed(copy)) return copy;
  return copies[0];
}
