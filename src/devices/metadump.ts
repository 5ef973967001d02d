/** A dump by btrfs-image: a filesystem's tree blocks, by logical address, in clusters of items. */
import { viewOf } from "../base/bytes.ts";
import { LruCache } from "../base/lru-cache.ts";
import { bisect, KIB, MIB, roundUp } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import { CHECKSUM_FIELD_SIZE, loadChecksum } from "../ondisk/checksum.ts";
import { crc32c } from "../ondisk/crc32c.ts";
import { layout, u32, u8 } from "../ondisk/layout.ts";
import {
  isBlockSize,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  superblockLayout,
  SuperFlag,
} from "../ondisk/superblock.ts";
import { le64, text } from "./container/fields.ts";
import { inflateAtMost } from "./container/inflate.ts";
import { bytesAt, hasMagic, type Layer } from "./container/layer.ts";
import type { Device, ReadFailure } from "./device.ts";

export const DUMP_MAGIC = "\x8b\x66\x95\x72\xe2\x25\x5c\xbd";
export const INDEX_SIZE = KIB;
export const ZLIB = 1;
/** btrfs-image joins blocks up to 256 KiB, but an extent of the free space cache is one item. */
const MAX_ITEM_SIZE = 4 * MIB;
const CACHED_ITEMS = 64;
export const SUPERBLOCK_ADDRESS = SUPERBLOCK_OFFSETS[0]!;
/** From an item at this address on, a dump of ours is only for btrfs-image -r: image/resealing.ts. */
export const RESEALING_MARK = SUPERBLOCK_ADDRESS - 1;

export const clusterHeader = layout({
  magic: text(8),
  offset: le64,
  itemCount: u32,
  compression: u8,
});
export const itemHeader = layout({ address: le64, storedSize: u32 });
export const MAX_ITEM_COUNT = Math.floor(
  (INDEX_SIZE - clusterHeader.byteLength) / itemHeader.byteLength,
);

export function itemHeaderAt(slot: number): number {
  return clusterHeader.byteLength + slot * itemHeader.byteLength;
}

interface Item {
  readonly address: number;
  readonly offset: number;
  readonly storedSize: number;
  readonly isCompressed: boolean;
}

export function isMetadump(device: Device): boolean {
  return hasMagic(device, 0, DUMP_MAGIC);
}

/** The superblock gets the flag METADUMP, as it would if btrfs-image unpacked the dump. */
export async function openMetadump(layer: Layer, task: Task): Promise<Device> {
  const { readItems, nextLogical } = itemReader(layer, await readIndex(layer, task));
  const bytes = new Uint8Array(SUPERBLOCK_SIZE);
  layer.require(!readItems(bytes, SUPERBLOCK_ADDRESS), "it holds no superblock");
  const { view, fields, nodeSize } = new Superblock(bytes);
  const checksum = await loadChecksum(fields.csumType);
  if (!checksum || !(checksum.isSealed(bytes) || hasDumpSeal(bytes))) {
    throw layer.damaged("its superblock fails its checksum");
  }
  layer.require(isBlockSize(nodeSize), `its superblock claims nodes of ${nodeSize} bytes`);
  superblockLayout.flags.write(view, 0, fields.flags | SuperFlag.METADUMP);
  checksum.seal(bytes);

  return {
    name: layer.source.name,
    size: SUPERBLOCK_ADDRESS + SUPERBLOCK_SIZE,
    placement: layer.placement,
    superblockPlaces: new Map([[SUPERBLOCK_ADDRESS, SUPERBLOCK_ADDRESS]]),
    read(target, offset) {
      const start = offset - SUPERBLOCK_ADDRESS;
      if (start < 0 || start + target.length > SUPERBLOCK_SIZE) return "past-end";
      return void target.set(bytes.subarray(start, start + target.length));
    },
    nextLogical,
    readLogical(target, address) {
      const failure = readItems(target, address);
      if (failure || checksum.name === "crc32c") return failure;
      for (let at = 0; at + nodeSize <= target.length; at += nodeSize) {
        const block = target.subarray(at, at + nodeSize);
        if (hasDumpSeal(block)) checksum.seal(block);
      }
      return undefined;
    },
    close() {},
  };
}

/** btrfs-image seals blocks with crc32c, whichever checksum the filesystem uses. */
function hasDumpSeal(block: Uint8Array): boolean {
  return viewOf(block).getUint32(0, true) === crc32c(block.subarray(CHECKSUM_FIELD_SIZE));
}

/** By address. Each cluster states its own offset, so after a damaged one the next can be found. */
async function readIndex(layer: Layer, task: Task): Promise<Item[]> {
  const { source } = layer;
  const items: Item[] = [];
  task.begin("Reading the index of the dump", source.size);
  for (let offset = 0; offset < source.size;) {
    const cluster = readCluster(source, offset);
    const last = cluster?.at(-1);
    const end = last ? last.offset + last.storedSize : offset + INDEX_SIZE;
    if (!cluster) layer.warnOfLoss(`the cluster at byte ${offset} has no valid index`);
    if (end > source.size) layer.warnOfLoss("it is cut short");
    items.push(...(cluster ?? []));
    const next = roundUp(end, INDEX_SIZE);
    task.advance(next - offset);
    offset = next;
    if (task.due) await task.pause();
  }
  const mark = items.findIndex(({ address }) => address === RESEALING_MARK);
  return items.slice(0, mark < 0 ? undefined : mark).sort((a, b) => a.address - b.address);
}

function readCluster(source: Device, offset: number): Item[] | undefined {
  const index = bytesAt(source, offset, INDEX_SIZE);
  if (!index) return undefined;
  const view = viewOf(index);
  const header = clusterHeader.read(view, 0);
  const isSound =
    header.magic === DUMP_MAGIC && header.offset === offset && header.compression <= ZLIB;
  if (!isSound || header.itemCount > MAX_ITEM_COUNT) return undefined;
  let next = offset + INDEX_SIZE;
  return Array.from({ length: header.itemCount }, (_, slot) => {
    const item = itemHeader.read(view, itemHeaderAt(slot));
    const start = next;
    next += item.storedSize;
    return { ...item, offset: start, isCompressed: header.compression === ZLIB };
  });
}

/** What the dump leaves out gives a read error. */
function itemReader(
  layer: Layer,
  items: readonly Item[],
): {
  readItems(target: Uint8Array, address: number): ReadFailure | undefined;
  nextLogical(address: number): number;
} {
  const cache = new LruCache<Item, Buffer>(CACHED_ITEMS);

  function contentOf(item: Item): Buffer | undefined {
    const { offset, storedSize, isCompressed } = item;
    let content = cache.get(item);
    if (content) return content;
    const stored =
      storedSize <= MAX_ITEM_SIZE ? bytesAt(layer.source, offset, storedSize) : undefined;
    content = stored && isCompressed ? inflateAtMost(stored, MAX_ITEM_SIZE, "zlib") : stored;
    if (content) cache.set(item, content);
    else layer.warnOfLoss(`the item at byte ${offset} does not decode`);
    return content;
  }

  const countUpTo = (address: number): number =>
    bisect(items.length, (index) => items[index]!.address > address);

  function nextLogical(address: number): number {
    const count = countUpTo(address);
    const item = items[count - 1];
    const isHeld = item && address - item.address < (contentOf(item)?.length ?? 0);
    return isHeld ? address : (items[count]?.address ?? Number.MAX_SAFE_INTEGER);
  }

  function readItems(target: Uint8Array, address: number): ReadFailure | undefined {
    for (let done = 0; done < target.length;) {
      const at = address + done;
      const item = items[countUpTo(at) - 1];
      const content = item && contentOf(item);
      if (!content || at - item.address >= content.length) return "io-error";
      done += content.copy(target, done, at - item.address);
    }
    return undefined;
  }

  return { readItems, nextLogical };
}
