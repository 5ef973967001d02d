/** The items that account for space: extents, back references, block groups and free space. */
import { diskKey, KeyType } from "./key.ts";
import { layout, u32, u64, u8 } from "./layout.ts";
import type { TransientItem } from "./tree-block.ts";

export const extentItem = layout({ refs: u64, generation: u64, flags: u64 });

export const ExtentFlag = { DATA: 1 << 0, TREE_BLOCK: 1 << 1, FULL_BACKREF: 1 << 8 } as const;

/** Follows the extent item of a tree block, unless metadata is skinny. */
export const treeBlockInfo = layout({ key: diskKey, level: u8 });

export const extentDataRef = layout({ root: u64, objectid: u64, offset: u64, count: u32 });
export const sharedDataRef = layout({ count: u32 });

/** An inline reference of most types: `target` is a root, or the address of a parent block. */
export const inlineRef = layout({ type: u8, target: u64 });
export const inlineDataRef = layout({ type: u8, ref: extentDataRef });
export const inlineSharedDataRef = layout({ type: u8, parent: u64, count: u32 });

/** Where the inline references of an EXTENT_ITEM or METADATA_ITEM start. */
export function firstInlineRef(item: TransientItem): number {
  const hasBlockInfo =
    item.type === KeyType.EXTENT_ITEM &&
    (extentItem.flags.low(item.view, item.at) & ExtentFlag.TREE_BLOCK) !== 0;
  return item.at + extentItem.byteLength + (hasBlockInfo ? treeBlockInfo.byteLength : 0);
}

/** The size of an inline reference, or 0 if there is no such type. */
export function inlineRefSize(type: number): number {
  switch (type) {
    case KeyType.EXTENT_OWNER_REF:
    case KeyType.TREE_BLOCK_REF:
    case KeyType.SHARED_BLOCK_REF:
      return inlineRef.byteLength;
    case KeyType.EXTENT_DATA_REF:
      return inlineDataRef.byteLength;
    case KeyType.SHARED_DATA_REF:
      return inlineSharedDataRef.byteLength;
    default:
      return 0;
  }
}

export const blockGroupItem = layout({ used: u64, chunkObjectid: u64, flags: u64 });

/** With the remap tree, this follows each block group item. */
export const blockGroupRemaps = layout({ remapBytes: u64, identityRemapCount: u32 });

export const freeSpaceInfo = layout({ extentCount: u32, flags: u32 });
export const FreeSpaceFlag = { USING_BITMAPS: 1 << 0 } as const;

/** An entry in the content of a v1 free space cache inode. */
export const freeSpaceEntry = layout({ offset: u64, bytes: u64, type: u8 });
export const FreeSpaceEntryType = { EXTENT: 1, BITMAP: 2 } as const;

/** Whether an extent's record is that of data, and not of a tree block. */
export function isDataExtent({ type, view, at }: TransientItem): boolean {
  return type === KeyType.EXTENT_ITEM && !(extentItem.flags.low(view, at) & ExtentFlag.TREE_BLOCK);
}

/** Whether it is the record of an extent, which its keyed back references follow. */
export function isExtentItem({ type }: TransientItem): boolean {
  return type === KeyType.EXTENT_ITEM || type === KeyType.METADATA_ITEM;
}
