/** The free space tree. Each key is an address and a length. */
import { freeSpaceInfo, FreeSpaceFlag } from "../../ondisk/extent-items.ts";
import { KeyType } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { ItemCheck } from "./item-check.ts";

const BITS_PER_BYTE = 8;

export function checkFreeSpaceInfo(item: ItemView, check: ItemCheck): void {
  checkRange(item, check);
  const flags = freeSpaceInfo.flags.get(item.view, item.at);
  const known = flags & FreeSpaceFlag.USING_BITMAPS;
  if (flags !== known) check.wrong("free-space-item", "the flag field", flags, known);
}

export function checkFreeSpaceExtent(item: ItemView, check: ItemCheck): void {
  checkRange(item, check);
  check.claimsRange(KeyType.FREE_SPACE_EXTENT, 0, item.objectid, item.offset, "free-space-item");
}

/** A bitmap has one bit for each sector of its range. */
export function checkFreeSpaceBitmap(item: ItemView, check: ItemCheck): void {
  checkFreeSpaceExtent(item, check);
  const size = Math.ceil(item.offset / check.superblock.sectorSize / BITS_PER_BYTE);
  if (item.size !== size) check.wrong("free-space-item", "the bitmap's size", item.size, size);
}

function checkRange(item: ItemView, check: ItemCheck): void {
  check.objectidAligned("free-space-item");
  check.offsetAligned("free-space-item");
  if (item.offset === 0) check.wrongOffset("a length above 0", "free-space-item");
}
