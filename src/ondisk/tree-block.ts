import { viewOf, type TransientBytes } from "../base/bytes.ts";
import { WIDE } from "../base/numbers.ts";
import type { Logical } from "./addresses.ts";
import { compareKeysAt, diskKey, readKey, type Key } from "./key.ts";
import { bytes, layout, u32, u64, u8, uuid } from "./layout.ts";

/** Levels run from 0, a leaf, to just below this. */
export const MAX_LEVELS = 8;

export const blockHeader = layout({
  csum: bytes(32),
  fsid: uuid,
  bytenr: u64,
  flags: u64,
  chunkTreeUuid: uuid,
  generation: u64,
  owner: u64,
  itemCount: u32,
  level: u8,
});

export const HEADER_SIZE = blockHeader.byteLength;
export const HeaderFlag = { WRITTEN: 1 << 0, RELOC: 1 << 1 } as const;
export const KNOWN_HEADER_FLAGS = HeaderFlag.WRITTEN | HeaderFlag.RELOC;
/** The top byte of a header's flags is the revision of its back references. */
export const BACKREF_REVISION_SHIFT = 56n;
export const MIXED_BACKREF_REVISION = 1n;

/** `dataOffset` counts from the end of the header. */
export const leafSlot = layout({ key: diskKey, dataOffset: u32, size: u32 });
export const nodeSlot = layout({ key: diskKey, child: u64, generation: u64 });

/** A leaf or a node, read in place. It trusts its bytes: the tree-checker is what bounds them. */
export class TreeBlock {
  readonly view: DataView;
  readonly address: Logical;
  readonly generation: number;
  readonly owner: number;
  readonly level: number;
  readonly slotSize: number;
  /** The header's item count, cut to what the block has room for. */
  readonly count: number;

  constructor(readonly bytes: Uint8Array) {
    const view = viewOf(bytes);
    this.view = view;
    this.address = blockHeader.bytenr.get(view, 0);
    this.generation = blockHeader.generation.get(view, 0);
    this.owner = blockHeader.owner.signed(view, 0);
    this.level = blockHeader.level.get(view, 0);
    this.slotSize = this.level === 0 ? leafSlot.byteLength : nodeSlot.byteLength;
    this.count = Math.min(blockHeader.itemCount.get(view, 0), this.capacity);
  }

  get isLeaf(): boolean {
    return this.level === 0;
  }

  get fsid(): Uint8Array {
    return blockHeader.fsid.read(this.view, 0);
  }

  /** How many slots would fit, with no item data. */
  get capacity(): number {
    return Math.floor((this.bytes.length - HEADER_SIZE) / this.slotSize);
  }

  hasFlag(flag: number): boolean {
    return (blockHeader.flags.low(this.view, 0) & flag) !== 0;
  }

  /** Where a slot starts, which is also where its key starts. */
  slotAt(slot: number): number {
    return HEADER_SIZE + slot * this.slotSize;
  }

  key(slot: number): Key {
    return readKey(this.view, this.slotAt(slot));
  }

  /** The first slot whose key is at least the one encoded at the start of `wanted`, or `count`. */
  search(wanted: DataView): number {
    let low = 0;
    let high = this.count;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareKeysAt(this.view, this.slotAt(middle), wanted, 0) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  itemAt(slot: number): number {
    return HEADER_SIZE + leafSlot.dataOffset.get(this.view, this.slotAt(slot));
  }

  itemSize(slot: number): number {
    return leafSlot.size.get(this.view, this.slotAt(slot));
  }

  child(slot: number): Logical {
    return nodeSlot.child.get(this.view, this.slotAt(slot));
  }

  childGeneration(slot: number): number {
    return nodeSlot.generation.get(this.view, this.slotAt(slot));
  }
}

/** A block that may lie in a buffer which the next read reuses. It is no TreeBlock, so it is not kept. */
export type Transient<Block extends TreeBlock = TreeBlock> = Omit<Block, "bytes" | "fsid"> & {
  readonly bytes: TransientBytes;
};

/** An item of such a block. It has no `data()`. */
export type TransientItem = ItemView<Transient>;

const NO_BLOCK = new TreeBlock(new Uint8Array(HEADER_SIZE));

/** A movable window on one item of a leaf. Loops reuse one, so that they allocate nothing. */
export class ItemView<Leaf extends Transient = TreeBlock> {
  leaf = NO_BLOCK as Transient as Leaf;
  view = NO_BLOCK.view;
  slot = 0;
  /** Where the key lies in `view`. */
  keyAt = 0;
  /** Signed, so that the special ids are exact. */
  objectid = WIDE;
  type = 0;
  /** Exact up to 2^53; `key()` is exact throughout. */
  offset = WIDE;
  /** The item's data is `view` from `at` up to `end`. */
  at = 0;
  end = 0;

  moveTo(leaf: Leaf, slot: number): this {
    const { view } = leaf;
    const keyAt = leaf.slotAt(slot);
    // Storing an object costs more than all the rest.
    if (this.leaf !== leaf) {
      this.leaf = leaf;
      this.view = view;
    }
    this.slot = slot;
    this.keyAt = keyAt;
    this.objectid = diskKey.objectid.signed(view, keyAt);
    this.type = diskKey.type.get(view, keyAt);
    this.offset = diskKey.offset.get(view, keyAt);
    this.at = HEADER_SIZE + leafSlot.dataOffset.get(view, keyAt);
    this.end = this.at + leafSlot.size.get(view, keyAt);
    return this;
  }

  get size(): number {
    return this.end - this.at;
  }

  key(): Key {
    return readKey(this.view, this.keyAt);
  }

  /** A window on the leaf's memory, not a copy. */
  data(this: ItemView): Uint8Array {
    return this.leaf.bytes.subarray(this.at, this.end);
  }

  /** The same item in a copy of its leaf. */
  lastingCopy(): ItemView {
    return new ItemView().moveTo(new TreeBlock(new Uint8Array(this.leaf.bytes)), this.slot);
  }
}
