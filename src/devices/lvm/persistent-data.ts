/** The btrees and arrays in which the device mapper keeps the maps of thin pools and caches. */
import { viewOf } from "../../base/bytes.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { bisect, KIB } from "../../base/numbers.ts";
import { crc32c } from "../../ondisk/crc32c.ts";
import { layout, u32, u64 } from "../../ondisk/layout.ts";
import { bytesAt } from "../container/layer.ts";
import type { Device } from "../device.ts";

const BLOCK_SIZE = 4 * KIB;
const CACHED_NODES = 2048;
const MAX_LEVELS = 16;
const NodeFlag = { INTERNAL: 1, LEAF: 2 };
/** Each kind of block has a number of its own, which its checksum is XORed with. */
export const Salt = { NODE: 121107, ARRAY: 595846735, THIN: 160774, CACHE: 9031977 };
const CHECKSUM_SIZE = 4;

/** Room for `capacity` keys follows, and then the values. */
export const nodeHeader = layout({
  checksum: u32,
  flags: u32,
  block: u64,
  count: u32,
  capacity: u32,
  valueSize: u32,
  padding: u32,
});
const arrayHeader = layout({
  checksum: u32,
  capacity: u32,
  count: u32,
  valueSize: u32,
  block: u64,
});
/** Every key and value that is read here is one of these. */
export const word = u64.placedAt(0);

export const WORDS_IN_ARRAY_BLOCK = (BLOCK_SIZE - arrayHeader.byteLength) / word.byteLength;

export type Lookup =
  | { readonly state: "found"; readonly view: DataView; readonly at: number }
  /** The same goes for all keys up to `nextKey`. */
  | { readonly state: "absent" | "lost"; readonly nextKey: number };

export function blockChecksum(block: Uint8Array, salt: number): number {
  return (~crc32c(block.subarray(CHECKSUM_SIZE)) ^ salt) >>> 0;
}

export class PersistentData {
  private readonly nodes = new LruCache<number, DataView>(CACHED_NODES);

  constructor(private readonly device: Device) {}

  /** From any mirror on which it passes its checksum. */
  block(number: number, salt: number): DataView | undefined {
    const { device } = this;
    const bytes = bytesAt(device, number * BLOCK_SIZE, BLOCK_SIZE);
    if (!bytes) return undefined;
    for (let other = 1; bytes.readUInt32LE(0) !== blockChecksum(bytes, salt); other++) {
      if (other > (device.alternatives ?? 0)) return undefined;
      device.read(bytes, number * BLOCK_SIZE, other);
    }
    return viewOf(bytes);
  }

  /** In the btree at block `root`. The key of a child is the least that it may hold. */
  lookUp(root: number, key: number): Lookup {
    let nextKey = Infinity;
    for (let level = 0, number = root; level < MAX_LEVELS; level++) {
      const view = this.node(number);
      if (!view) break;
      const keyAt = (slot: number): number =>
        word.get(view, nodeHeader.byteLength + slot * word.byteLength);
      const count = nodeHeader.count.get(view, 0);
      const slot = bisect(count, (each) => keyAt(each) > key) - 1;
      if (slot + 1 < count) nextKey = Math.min(nextKey, keyAt(slot + 1));
      const isLeaf = nodeHeader.flags.get(view, 0) === NodeFlag.LEAF;
      if (slot < 0 || (isLeaf && keyAt(slot) !== key)) return { state: "absent", nextKey };
      const at =
        nodeHeader.byteLength + (nodeHeader.capacity.get(view, 0) + slot) * word.byteLength;
      if (isLeaf) return { state: "found", view, at };
      number = word.get(view, at);
    }
    return { state: "lost", nextKey };
  }

  /** The words of one block of the array at `root`, which is a btree of its blocks. */
  arrayBlock(root: number, index: number): DataView | undefined {
    const found = this.lookUp(root, index);
    if (found.state !== "found") return undefined;
    const number = word.get(found.view, found.at);
    const view = this.block(number, Salt.ARRAY);
    if (!view || arrayHeader.block.get(view, 0) !== number) return undefined;
    return new DataView(
      view.buffer,
      view.byteOffset + arrayHeader.byteLength,
      BLOCK_SIZE - arrayHeader.byteLength,
    );
  }

  private node(number: number): DataView | undefined {
    const cached = this.nodes.get(number);
    if (cached) return cached;
    const view = this.block(number, Salt.NODE);
    if (!view) return undefined;
    const { flags, block, count, capacity, valueSize } = nodeHeader.read(view, 0);
    const isSound =
      (flags === NodeFlag.INTERNAL || flags === NodeFlag.LEAF) &&
      Number(block) === number &&
      valueSize === word.byteLength &&
      count <= capacity &&
      nodeHeader.byteLength + 2 * capacity * word.byteLength <= BLOCK_SIZE;
    if (isSound) this.nodes.set(number, view);
    return isSound ? view : undefined;
  }
}
