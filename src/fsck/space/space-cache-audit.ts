/**
 * Compares the v1 free space caches with the extents. The kernel throws away a cache whose
 * generation or checksum is off, so only one that it would believe can be wrong.
 * Needs: the allocation. Leaves: findings only.
 */
import { viewOf } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import { crc32c } from "../../ondisk/crc32c.ts";
import { freeSpaceEntry, FreeSpaceEntryType } from "../../ondisk/extent-items.ts";
import { endInFile, neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { FileType, inodeItem, modeOfFileType } from "../../ondisk/file-items.ts";
import { addBitmap } from "../../ondisk/free-space-bitmap.ts";
import { key, keysOf, KeyType, ObjectId, TreeId, UNTYPED } from "../../ondisk/key.ts";
import type { ValueOf } from "../../ondisk/layout.ts";
import { freeSpaceHeader } from "../../ondisk/root-items.ts";
import { lookUp, readRange } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import type { Audit } from "../audit.ts";
import { placeOf } from "../item-place.ts";
import type { Allocation } from "./allocation.ts";

const CACHE_MODE = modeOfFileType(FileType.FILE) | 0o600;
const CRC_SIZE = 4;
const GENERATION_SIZE = 8;
/** Far above the cache of the largest block group. */
export const LARGEST_CACHE = 64 * MIB;

type Header = ValueOf<typeof freeSpaceHeader>;

export async function checkSpaceCaches(audit: Audit, allocation: Allocation): Promise<void> {
  const { volume, task } = audit;
  const { rootTree, superblock } = volume;
  const report = audit.reportAbout(TreeId.ROOT, TreeId.EXTENT);
  const isCurrent = superblock.fields.cacheGeneration === superblock.fields.generation;
  for (const item of readRange(rootTree, keysOf(ObjectId.FREE_SPACE, UNTYPED)).readable) {
    const header = freeSpaceHeader.read(item.view, item.at);
    const lookup = lookUp(rootTree, key(header.location.objectid, KeyType.INODE_ITEM, 0));
    if (lookup.state !== "found") continue;
    const found = lookup.value;
    const inode = inodeItem.read(found.view, found.at);
    if (inode.mode !== CACHE_MODE) report("space-cache-mode", { mode: inode.mode }, placeOf(found));
    if (!isCurrent || inode.generation !== header.generation || inode.size > LARGEST_CACHE) {
      continue;
    }

    const content = readCacheContent(volume, header, Number(inode.size));
    const free = content && decodeCache(content, header, superblock.sectorSize);
    const inUse = free?.minus(free.minus(allocation.used));
    const [first] = inUse ?? [];
    if (first) report("free-space-in-use", { start: first[0], bytes: inUse!.total }, placeOf(item));
    if (task.due) await task.pause();
  }
}

export function readCacheContent(
  volume: Volume,
  header: Header,
  size: number,
): Uint8Array | undefined {
  const content = new Uint8Array(size);
  const extents = readRange(volume.rootTree, keysOf(header.location.objectid, KeyType.EXTENT_DATA));
  if (extents.gaps.length > 0) return undefined;
  for (const item of extents.readable) {
    if (!pointsAtDisk(item)) continue;
    const address = neededStart(item);
    const part = content.subarray(item.offset, endInFile(item));
    if (!volume.space.routes(address).some((route) => !volume.space.read(part, address, route))) {
      return undefined;
    }
  }
  return content;
}

/** A cache opens with a checksum for each of its sectors, and then its generation. */
function checksumsEnd(content: Uint8Array, sectorSize: number): number {
  return Math.floor(content.length / sectorSize) * CRC_SIZE;
}

export function isSoundCacheSector(
  content: Uint8Array,
  sector: number,
  sectorSize: number,
): boolean {
  const generationAt = checksumsEnd(content, sectorSize);
  const end = (sector + 1) * sectorSize;
  return (
    generationAt + GENERATION_SIZE <= sectorSize &&
    end <= content.length &&
    crc32c(content.subarray(sector * sectorSize || generationAt, end)) ===
      viewOf(content).getUint32(sector * CRC_SIZE, true)
  );
}

/** The free space that a cache lists, if the kernel would take it for valid. */
function decodeCache(
  content: Uint8Array,
  header: Header,
  sectorSize: number,
): IntervalSet | undefined {
  const view = viewOf(content);
  const generationAt = checksumsEnd(content, sectorSize);
  const isSound = (sector: number): boolean => isSoundCacheSector(content, sector, sectorSize);
  if (!isSound(0) || view.getBigUint64(generationAt, true) !== header.generation) return undefined;

  const free = new IntervalSet();
  const bitmapStarts = [];
  let sector = 0;
  let at = generationAt + GENERATION_SIZE;
  for (let entry = 0; entry < header.entryCount; entry++, at += freeSpaceEntry.byteLength) {
    if (at + freeSpaceEntry.byteLength > (sector + 1) * sectorSize) {
      if (!isSound(++sector)) return undefined;
      at = sector * sectorSize;
    }
    const start = freeSpaceEntry.offset.get(view, at);
    if (freeSpaceEntry.type.get(view, at) === FreeSpaceEntryType.BITMAP) bitmapStarts.push(start);
    else free.add(start, start + freeSpaceEntry.bytes.get(view, at));
  }
  for (const start of bitmapStarts) {
    if (!isSound(++sector)) return undefined;
    const bitmap = content.subarray(sector * sectorSize, (sector + 1) * sectorSize);
    addBitmap(free, bitmap, start, Infinity, sectorSize);
  }
  return free;
}
