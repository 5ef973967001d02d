/** With no superblock left, a leaf of the device tree still tells where its filesystem starts. */
import { sameBytes, viewOf } from "../../base/bytes.ts";
import { devExtent } from "../../ondisk/device-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { isBlockSize } from "../../ondisk/superblock.ts";
import { blockHeader, ItemView, leafSlot, TreeBlock } from "../../ondisk/tree-block.ts";
import { bytesAt, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";

/**
 * The leaf lists the device extents of its own chunk, and so its own place in the filesystem. On
 * several devices it may be striped, and nothing says which this is, so those give no answer.
 */
export function startStatedAt(disk: Device, offset: number): number | undefined {
  const leaf = deviceLeafAt(disk, offset);
  if (!leaf) return undefined;
  const devids = new Set<number>();
  const places: number[] = [];
  const item = new ItemView();
  for (let slot = 0; slot < leaf.count; slot++) {
    const { type, objectid, view, at, end } = item.moveTo(leaf, slot);
    if (type !== KeyType.DEV_EXTENT || item.size < devExtent.byteLength) continue;
    if (end > leaf.bytes.length) return undefined;
    devids.add(objectid);
    const depth = leaf.address - devExtent.chunkOffset.get(view, at);
    if (depth >= 0 && depth < devExtent.length.get(view, at)) places.push(item.offset + depth);
  }
  if (devids.size > 1) return undefined;
  const hasAllCopies = (start: number): boolean =>
    places.every((place) =>
      sameBytes(bytesAt(disk, start + place, SECTOR) ?? new Uint8Array(), header),
    );
  const header = leaf.bytes.subarray(0, SECTOR);
  const starts = places.map((place) => offset - place).filter((start) => start >= 0);
  // A search meets the first copy first, so a lone one is the second, with the first overwritten.
  return starts.find(hasAllCopies) ?? starts.at(-1);
}

/** The first item of a leaf ends where the block does. */
function deviceLeafAt(disk: Device, offset: number): TreeBlock | undefined {
  const head = bytesAt(disk, offset, SECTOR);
  if (!head) return undefined;
  const view = viewOf(head);
  const { owner, level, byteLength: slots } = blockHeader;
  if (owner.get(view, 0) !== TreeId.DEV || level.get(view, 0) !== 0) return undefined;
  const size = slots + leafSlot.dataOffset.get(view, slots) + leafSlot.size.get(view, slots);
  const bytes = isBlockSize(size) ? bytesAt(disk, offset, size) : undefined;
  return bytes && new TreeBlock(bytes);
}
