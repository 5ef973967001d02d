import { viewOf } from "../base/bytes.ts";
import type { Logical } from "./addresses.ts";
import { writeKey, type Key } from "./key.ts";
import type { InputOf } from "./layout.ts";
import {
  BACKREF_REVISION_SHIFT,
  blockHeader,
  HEADER_SIZE,
  HeaderFlag,
  leafSlot,
  MIXED_BACKREF_REVISION,
  nodeSlot,
  type TreeBlock,
} from "./tree-block.ts";

/** An item apart from any leaf. */
export interface Item {
  readonly key: Key;
  readonly data: Uint8Array;
}

export interface ChildEntry {
  readonly key: Key;
  readonly child: Logical;
  readonly generation: number;
}

export type HeaderFields = InputOf<typeof blockHeader>;

const USUAL_FLAGS = BigInt(HeaderFlag.WRITTEN) | (MIXED_BACKREF_REVISION << BACKREF_REVISION_SHIFT);

/** The bytes of a leaf that an item takes, with its slot. */
export function leafSpace(dataSize: number): number {
  return leafSlot.byteLength + dataSize;
}

/** A leaf of items that are in order and fit. It has no checksum yet. */
export function buildLeaf(size: number, header: HeaderFields, items: readonly Item[]): Uint8Array {
  const bytes = emptyBlock(size, { ...header, level: 0, itemCount: items.length });
  const view = viewOf(bytes);
  let slotAt = HEADER_SIZE;
  let dataAt = size;
  for (const { key, data } of items) {
    dataAt -= data.length;
    if (dataAt < slotAt + leafSlot.byteLength) throw new RangeError("the items overfill the leaf");
    writeKey(view, slotAt, key);
    leafSlot.dataOffset.write(view, slotAt, dataAt - HEADER_SIZE);
    leafSlot.size.write(view, slotAt, data.length);
    bytes.set(data, dataAt);
    slotAt += leafSlot.byteLength;
  }
  return bytes;
}

/** A node at the header's level. It has no checksum yet. */
export function buildNode(
  size: number,
  header: HeaderFields,
  children: readonly ChildEntry[],
): Uint8Array {
  const bytes = emptyBlock(size, { ...header, itemCount: children.length });
  const view = viewOf(bytes);
  children.forEach(({ key, child, generation }, slot) => {
    nodeSlot.write(view, HEADER_SIZE + slot * nodeSlot.byteLength, { key, child, generation });
  });
  return bytes;
}

export function itemsOf(leaf: TreeBlock): Item[] {
  return Array.from({ length: leaf.count }, (_, slot) => {
    const at = leaf.itemAt(slot);
    return { key: leaf.key(slot), data: leaf.bytes.subarray(at, at + leaf.itemSize(slot)) };
  });
}

function emptyBlock(size: number, header: HeaderFields): Uint8Array {
  const bytes = new Uint8Array(size);
  blockHeader.write(viewOf(bytes), 0, { flags: USUAL_FLAGS, ...header });
  return bytes;
}
