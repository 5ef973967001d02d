/** Builds trees from the bottom up, out of items that come in key order. */
import { viewOf } from "../../base/bytes.ts";
import { buildLeaf, itemsOf, leafSpace, type Item } from "../../ondisk/block-builder.ts";
import { diskKey } from "../../ondisk/key.ts";
import {
  blockHeader,
  HEADER_SIZE,
  leafSlot,
  nodeSlot,
  TreeBlock,
} from "../../ondisk/tree-block.ts";
import type { Block } from "./block.ts";

/** Fills one leaf after another. Their headers do not yet say whose they are, or where. */
export class LeafPacker {
  /** The leaf that `append` last wrote to. */
  view: DataView = new DataView(new ArrayBuffer(0));
  private readonly leaves: Uint8Array[] = [];
  private count = 0;
  private slotAt = 0;
  private dataAt = 0;

  constructor(readonly nodeSize: number) {}

  /** Adds an item of zeros, and says where in `view` its data lies. It allocates nothing. */
  append(objectid: number | bigint, type: number, offset: number | bigint, size: number): number {
    if (leafSpace(size) > this.dataAt - this.slotAt) this.startLeaf(size);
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
    this.leaves.at(-1)!.set(data, at);
  }

  addAll(items: Iterable<Item>): this {
    for (const item of items) this.add(item);
    return this;
  }

  /** The leaves, split further until there are `least` of them. With no items, one is empty. */
  finish(least = 0): TreeBlock[] {
    if (this.leaves.length === 0 && least > 0) this.startLeaf(0);
    const leaves = this.leaves.map((bytes) => new TreeBlock(bytes));
    while (leaves.length < least) {
      const index = leaves.findLastIndex((leaf) => leaf.count > 1);
      const items = itemsOf(leaves[index]!);
      const halves = [items.splice(0, items.length >> 1), items];
      leaves.splice(
        index,
        1,
        ...halves.map((half) => new TreeBlock(buildLeaf(this.nodeSize, {}, half))),
      );
    }
    return leaves;
  }

  private startLeaf(itemSize: number): void {
    if (HEADER_SIZE + leafSpace(itemSize) > this.nodeSize) {
      throw new RangeError(`an item of ${itemSize} bytes fits no leaf`);
    }
    const bytes = buildLeaf(this.nodeSize, {}, []);
    this.leaves.push(bytes);
    this.view = viewOf(bytes);
    this.count = 0;
    this.slotAt = HEADER_SIZE;
    this.dataAt = this.nodeSize;
  }
}

/** Deals blocks of one level out evenly to as few nodes as can hold them. */
export function groupIntoNodes(blocks: readonly Block[], nodeSize: number): Block[][] {
  const capacity = Math.floor((nodeSize - HEADER_SIZE) / nodeSlot.byteLength);
  const nodeCount = Math.ceil(blocks.length / capacity);
  const boundary = (node: number): number => Math.floor((node * blocks.length) / nodeCount);
  return Array.from({ length: nodeCount }, (_, node) =>
    blocks.slice(boundary(node), boundary(node + 1)),
  );
}
