/** Sectors that can be known without a checksum: where a file ends, or a compressed extent starts. */
import { isZeros, viewOf } from "../../base/bytes.ts";
import { MIB, roundDown } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { ExtentType, fileExtent, inodeItem } from "../../ondisk/file-items.ts";
import { isSubvolumeId, KeyType } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Volume } from "../../volume/volume.ts";

/** Other data ends in fewer zeros than this too often by chance. */
const FEWEST_ZEROS = 16;
/** A few settle a chunk, so only so many are kept for each region of addresses. */
const MOST_PER_REGION = 32;
const REGION = 16 * MIB;
const ZSTD_MAGIC = 0xfd2fb528;
/** Deflate with a window of 32 KiB. The first two bytes of a stream are a multiple of 31. */
const ZLIB_METHOD = 0x78;

export interface Landmark {
  readonly address: Logical;
  readonly matches: (sector: Uint8Array) => boolean;
}

/** In the order of their addresses, and at most one in each stripe unit. */
export function landmarksOf(volume: Volume, task: Task): Landmark[] {
  const { sectorSize } = volume.superblock;
  const byUnit = new Map<Logical, Landmark>();
  const counts = new Map<Logical, number>();
  const note = (landmark: Landmark | undefined): void => {
    if (!landmark) return;
    const unit = roundDown(landmark.address, STRIPE_LENGTH);
    const region = roundDown(unit, REGION);
    const count = counts.get(region) ?? 0;
    if (byUnit.has(unit) || count >= MOST_PER_REGION) return;
    byUnit.set(unit, landmark);
    counts.set(region, count + 1);
  };
  const roots = volume.roots().filter(({ id, isDead }) => isSubvolumeId(id) && !isDead);
  // Snapshots mostly repeat their originals, and there may be thousands.
  for (const { pointer: rootBlock } of roots.filter(({ isSnapshot }) => !isSnapshot)) {
    let inode = 0;
    let size = 0;
    for (const cursor = volume.treeAt(rootBlock).items(); cursor.next();) {
      const { item } = cursor;
      if (item.slot === 0 && task.due) task.report();
      if (item.type === KeyType.INODE_ITEM) {
        inode = item.objectid;
        size = inodeItem.size.get(item.view, item.at);
      }
      if (item.type !== KeyType.EXTENT_DATA) continue;
      note(landmarkIn(item, item.objectid === inode ? size : 0, sectorSize));
    }
  }
  return [...byUnit.values()].sort((a, b) => a.address - b.address);
}

function landmarkIn(item: ItemView, fileSize: number, sectorSize: number): Landmark | undefined {
  const { view, at, offset } = item;
  if (fileExtent.type.get(view, at) !== ExtentType.REGULAR) return undefined;
  const start = fileExtent.diskBytenr.get(view, at);
  if (start === 0) return undefined;
  const compression = fileExtent.compression.get(view, at);
  if (compression !== Compression.NONE) {
    const length = fileExtent.diskNumBytes.get(view, at);
    return { address: start, matches: (sector) => opensStream(sector, compression, length) };
  }
  const used = fileSize % sectorSize;
  const holdsEnd = fileSize > offset && fileSize <= offset + fileExtent.numBytes.get(view, at);
  if (!holdsEnd || used === 0 || sectorSize - used < FEWEST_ZEROS) return undefined;
  return {
    address: start + fileExtent.offset.get(view, at) + fileSize - used - offset,
    matches: (sector) => sector[used - 1] !== 0 && isZeros(sector.subarray(used)),
  };
}

function opensStream(sector: Uint8Array, compression: number, storedLength: number): boolean {
  const view = viewOf(sector);
  const word = view.getUint32(0, true);
  if (compression === Compression.ZSTD) return word === ZSTD_MAGIC;
  if (compression === Compression.LZO) {
    return word <= storedLength && word > storedLength - sector.length;
  }
  return sector[0] === ZLIB_METHOD && view.getUint16(0) % 31 === 0;
}
