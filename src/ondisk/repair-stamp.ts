/**
 * A repair stamps its blocks, in bytes that the format leaves unused. If it is cut short before its
 * superblocks, a scan can then pass them over, and salvage finds just what it found before.
 */
import { layout, u32 } from "./layout.ts";
import type { TreeBlock } from "./tree-block.ts";

/** With the generation in it, a copy that the kernel makes of the block is not stamped. */
const stamp = layout({ magic: u32, generation: u32 });
const STAMP_MAGIC = 0x72_44_74_62;
export const STAMP_SIZE = stamp.byteLength;

/** A block that one item fills goes without. */
export function writeStamp(block: TreeBlock): void {
  const at = stampAt(block);
  if (at) stamp.write(block.view, at, { magic: STAMP_MAGIC, generation: block.generation >>> 0 });
}

export function isStamped(block: TreeBlock): boolean {
  const at = stampAt(block);
  return (
    at !== undefined &&
    stamp.magic.get(block.view, at) === STAMP_MAGIC &&
    stamp.generation.get(block.view, at) === block.generation >>> 0
  );
}

/** At the end of the free space: before a leaf's item data, and at the very end of a node. */
function stampAt(block: TreeBlock): number | undefined {
  const { count, bytes } = block;
  const end = block.isLeaf && count > 0 ? block.itemAt(count - 1) : bytes.length;
  const at = end - STAMP_SIZE;
  return at >= block.slotAt(count) && end <= bytes.length ? at : undefined;
}
