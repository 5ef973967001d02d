import type { Superblock } from "../../ondisk/superblock.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { CrossReferences } from "./cross-references.ts";
import { hasOddFlags, isPlausibleOwner } from "./header.ts";
import { hidesSlots } from "./item-count.ts";

/** Whether a block that keeps every rule still bears a sign of a flipped bit. */
export function looksAmiss(
  block: TreeBlock,
  pointer: BlockPointer,
  superblock: Superblock,
  snapshots: Pick<CrossReferences, "lastSnapshotOf">,
): boolean {
  return (
    hasOddFlags(block, superblock) ||
    !isPlausibleOwner(block, pointer, snapshots) ||
    hidesSlots(block, pointer)
  );
}
