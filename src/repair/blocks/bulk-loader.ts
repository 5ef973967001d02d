/** Builds trees from the bottom up, out of items that come in key order. */
import { viewOf } from "../../base/bytes.ts";
import { buildLeaf, leafSpace, type Item } from "../../ondisk/block-builder.ts";
import { diskKey } from "../../ondisk/key.ts";
import { STAMP_SIZE } from "../../ondisk/repair-stamp.ts";
import {
  blockHeader,
  HEADER_SIZE,
  leafSlot,
  nodeSlot,
  TreeBlock,
  type Transient,
} from "../../ondisk/tree-block.ts";
import type { Block } from "./block.ts";

/** Fills one leaf after another. Their headers do not yet say whose they are, or where. */
export class LeafPacker {
  /** The leaf that `append` last wrote to. */
  readonly view: DataView;
  private readonly bytes: Uint8Array;
  private readonly blank: Uint8Array;
  private count = 0;
  private slotAt = 0;
  private dataAt = 0;

  constructor(
    readonly nodeSize: number,
    private readonly onLeaf: (leaf: Transient) => void,
    /** Set if only the keys and sizes matter, so that the items' data need not be filled in. */
    readonly isMeasuring = false,
  ) {
    this.blank = buildLeaf(nodeSize, {}, []);
    this.bytes = new Uint8Array(nodeSize);
    this.view = viewOf(this.bytes);
  }

  /** Adds an item of zeros, and says where in `view` its data lies. It allocates nothing. */
  append(objectid: number | bigint, type: number, offset: number | bigint, size: number): number {
    if (leafSpace(size) + STAMP_SIZE > this.dataAt - this.slotAt) this.startLeaf(size);
    const { view, slotAt } = this;
    this.dataAt -= size;
    diskKey.objectid.write(view, slotAt, objectid);
    diskKey.type.write(view, slotAt, type);
    diskKey.offset.write(view, slotAt, offset);
    leafSlot.dataOffset.write(view, slotAt, this.dataAt - HEADER_SIZE);
    leafSlot.size.write(view, slotAt, size);
    blockHeader.itemCount.write(view, 0, ++this.count);
    this.slotAt += leafSlot.byteLength;
    return this.dataAt;
  }

  add({ key, data }: Item): void {
    const at = this.append(key.objectid, key.type, key.offset, data.length);
    this.bytes.set(data, at);
  }

  addAll(items: Iterable<Item>): this {
    for (const item of items) this.add(item);
    return this;
  }

  /** Hands on the last leaf, if it has any item. */
  finish(): void {
    if (this.count > 0) this.onLeaf(new TreeBlock(this.bytes));
    this.count = 0;
  }

  private startLeaf(itemSize: number): void {
    if (HEADER_SIZE + leafSpace(itemSize) > this.nodeSize) {
      throw new RangeError(`an item of ${itemSize} bytes fits no leaf`);
    }
    this.finish();
    this.bytes.set(this.blank);
    this.slotAt = HEADER_SIZE;
    this.dataAt = this.nodeSize;
  }
}

export function packLeaves(nodeSize: number, items: Iterable<Item>): TreeBlock[] {
  const leaves: TreeBlock[] = [];
  const keep = ({ bytes }: Transient): void =>
    void leaves.push(new TreeBlock(new Uint8Array(bytes)));
  new LeafPacker(nodeSize, keep).addAll(items).finish();
  return leaves;
}

/** Deals blocks of one level out to as few nodes as can hold them. */
export function groupIntoNodes(blocks: readonly Block[], nodeSize: number): Block[][] {
  const capacity = Math.floor((nodeSize - HEADER_SIZE - STAMP_SIZE) / nodeSlot.byteLength);
  return evenParts(blocks, Math.ceil(blocks.length / capacity));
}

export function evenParts<Each>(all: readonly Each[], count: number): Each[][] {
  const boundary = (part: number): number => Math.floor((part * all.length) / count);
  return Array.from({ length: count }, (_, part) => all.slice(boundary(part), boundary(part + 1)));
}
