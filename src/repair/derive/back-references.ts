/** Writes one extent's item and its back references. */
import { viewOf } from "../../base/bytes.ts";
import {
  extentDataRef,
  ExtentFlag,
  extentItem,
  inlineDataRef,
  inlineRef,
  inlineRefSize,
  inlineSharedDataRef,
  sharedDataRef,
  treeBlockInfo,
} from "../../ondisk/extent-items.ts";
import { dataRefHash } from "../../ondisk/key-hashes.ts";
import { KeyType, unsigned } from "../../ondisk/key.ts";
import { HEADER_SIZE, leafSlot } from "../../ondisk/tree-block.ts";
import type { Block } from "../blocks/block.ts";
import type { LeafPacker } from "../blocks/bulk-loader.ts";
import type { DataExtents } from "../data/data-extents.ts";
import { ReferenceColumn } from "../data/data-references.ts";

/** The kernel keeps an extent item below a sixteenth of a leaf, and gives further references keys. */
const INLINE_SHARE = 16;

interface BackReference {
  readonly type: number;
  /** The key offset that it would have: a tree, a parent's address, or a hash. */
  readonly rank: bigint;
  /** The fields of an EXTENT_DATA_REF, but for its count. */
  readonly data?: Uint8Array;
  count: number;
}

export function packTreeBlock(packer: LeafPacker, block: Block, isSkinny: boolean): void {
  const references = block.parents.map((parent) =>
    parent.hasFullBackref
      ? { type: KeyType.SHARED_BLOCK_REF, rank: BigInt(parent.address), count: 1 }
      : { type: KeyType.TREE_BLOCK_REF, rank: unsigned(parent.owner), count: 1 },
  );
  // Without parents it is a root block, or one of a tree that shares nothing.
  if (references.length === 0) {
    references.push({ type: KeyType.TREE_BLOCK_REF, rank: unsigned(block.owner), count: 1 });
  }
  const { address, level } = block;
  const refs = references.length;
  const headSize = extentItem.byteLength + (isSkinny ? 0 : treeBlockInfo.byteLength);
  const keyed = takeKeyed(references, headSize, packer.nodeSize);
  const size = headSize + sizeOf(references);
  const at = isSkinny
    ? packer.append(address, KeyType.METADATA_ITEM, level, size)
    : packer.append(address, KeyType.EXTENT_ITEM, packer.nodeSize, size);
  const flags = ExtentFlag.TREE_BLOCK | (block.hasFullBackref ? ExtentFlag.FULL_BACKREF : 0);
  writeHead(packer.view, at, refs, block.generation, flags);
  if (!isSkinny) {
    treeBlockInfo.write(packer.view, at + extentItem.byteLength, { key: block.firstKey, level });
  }
  writeInline(packer.view, at + headSize, references);
  packKeyed(packer, address, keyed);
}

/** `owner` is the subvolume that simple quotas charge, or 0. */
export function packDataExtent(
  packer: LeafPacker,
  extents: DataExtents,
  extent: number,
  owner: number,
): void {
  const start = extents.start(extent);
  const first = extents.firstUse(extent);
  const refs = extents.endUse(extent) - first;
  const headSize = extentItem.byteLength + (owner ? inlineRef.byteLength : 0);
  // Most extents have one plain reference, which is written without making an object of it.
  const isLone = refs === 1 && !extents.leafOf(first).hasFullBackref;
  const references = isLone ? undefined : dataReferencesOf(extents, extent);
  const keyed = references && takeKeyed(references, headSize, packer.nodeSize);
  const size = headSize + (references ? sizeOf(references) : inlineDataRef.byteLength);
  const at = packer.append(start, KeyType.EXTENT_ITEM, extents.length(extent), size);
  if (isLone && packer.isMeasuring) return;
  const { view } = packer;
  writeHead(view, at, refs, extents.generation(extent), ExtentFlag.DATA);
  if (owner) {
    inlineRef.type.write(view, at + extentItem.byteLength, KeyType.EXTENT_OWNER_REF);
    inlineRef.target.write(view, at + extentItem.byteLength, owner);
  }
  if (references && keyed) {
    writeInline(view, at + headSize, references);
    packKeyed(packer, start, keyed);
  } else {
    inlineDataRef.type.write(view, at + headSize, KeyType.EXTENT_DATA_REF);
    writeDataRef(view, at + headSize + inlineDataRef.ref.start, extents, first);
    inlineDataRef.ref.count.write(view, at + headSize, 1);
  }
}

function dataReferencesOf(extents: DataExtents, extent: number): BackReference[] {
  const found = new Map<string | number, BackReference>();
  for (let use = extents.firstUse(extent); use < extents.endUse(extent); use++) {
    const leaf = extents.leafOf(use);
    const row = extents.rowOf(use);
    const inode = extents.references.get(row, ReferenceColumn.INODE);
    const offset = extents.references.get(row, ReferenceColumn.OFFSET);
    const name = leaf.hasFullBackref ? leaf.address : `${leaf.owner} ${inode} ${offset}`;
    const known = found.get(name);
    if (known) {
      known.count++;
    } else if (leaf.hasFullBackref) {
      found.set(name, { type: KeyType.SHARED_DATA_REF, rank: BigInt(leaf.address), count: 1 });
    } else {
      const data = new Uint8Array(extentDataRef.byteLength);
      const view = viewOf(data);
      writeDataRef(view, 0, extents, use);
      found.set(name, {
        type: KeyType.EXTENT_DATA_REF,
        rank: dataRefHash(view, 0),
        data,
        count: 1,
      });
    }
  }
  return [...found.values()];
}

function writeDataRef(view: DataView, at: number, extents: DataExtents, use: number): void {
  const row = extents.rowOf(use);
  extentDataRef.root.write(view, at, extents.leafOf(use).owner);
  extentDataRef.objectid.write(view, at, extents.references.get(row, ReferenceColumn.INODE));
  extentDataRef.offset.write(view, at, extents.references.get(row, ReferenceColumn.OFFSET));
}

function writeHead(view: DataView, at: number, refs: number, born: number, flags: number): void {
  extentItem.refs.write(view, at, refs);
  extentItem.generation.write(view, at, born);
  extentItem.flags.write(view, at, flags);
}

/** Puts the references in inline order, and takes out those that do not fit, in key order. */
function takeKeyed(
  references: BackReference[],
  headSize: number,
  nodeSize: number,
): BackReference[] {
  references.sort((a, b) => a.type - b.type || Number(b.rank - a.rank));
  let room = Math.floor((nodeSize - HEADER_SIZE) / INLINE_SHARE) - leafSlot.byteLength - headSize;
  const firstKeyed = references.findIndex(({ type }) => (room -= inlineRefSize(type)) <= 0);
  const keyed = firstKeyed < 0 ? [] : references.splice(firstKeyed);
  return keyed.sort((a, b) => a.type - b.type || Number(a.rank - b.rank));
}

function sizeOf(references: readonly BackReference[]): number {
  return references.reduce((sum, { type }) => sum + inlineRefSize(type), 0);
}

function writeInline(view: DataView, at: number, references: readonly BackReference[]): void {
  for (const { type, rank, data, count } of references) {
    inlineRef.type.write(view, at, type);
    if (data) {
      copyDataRef(view, at + inlineDataRef.ref.start, data, count);
    } else {
      inlineRef.target.write(view, at, rank);
      if (type === KeyType.SHARED_DATA_REF) inlineSharedDataRef.count.write(view, at, count);
    }
    at += inlineRefSize(type);
  }
}

function packKeyed(packer: LeafPacker, start: number, references: readonly BackReference[]): void {
  let lastHash = -1n;
  for (const { type, rank, data, count } of references) {
    if (data) {
      // Where hashes collide, the kernel looks at the keys that follow.
      lastHash = rank > lastHash ? rank : lastHash + 1n;
      const at = packer.append(start, type, lastHash, data.length);
      copyDataRef(packer.view, at, data, count);
    } else if (type === KeyType.SHARED_DATA_REF) {
      const at = packer.append(start, type, rank, sharedDataRef.byteLength);
      sharedDataRef.count.write(packer.view, at, count);
    } else {
      packer.append(start, type, rank, 0);
    }
  }
}

function copyDataRef(view: DataView, at: number, data: Uint8Array, count: number): void {
  new Uint8Array(view.buffer, view.byteOffset).set(data, at);
  extentDataRef.count.write(view, at, count);
}
