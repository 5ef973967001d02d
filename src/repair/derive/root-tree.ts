/** The items of the root tree, with each root item pointing at its tree as it will be. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { isFileTreeId, KeyType, signed } from "../../ondisk/key.ts";
import { rootItem } from "../../ondisk/root-items.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";
import type { BlockOwnership } from "../block-ownership.ts";
import type { Block } from "../blocks/block.ts";

export function rootTreeItems(
  rootTree: EditedTree,
  rootBlocks: ReadonlyMap<number, Block>,
  ownership: BlockOwnership,
  nodeSize: number,
  generation: number,
): Item[] {
  return rootTree.editableIn().map((item) => {
    const each = { key: item.key(), data: new Uint8Array(item.data()) };
    if (item.type !== KeyType.ROOT_ITEM) return each;
    const id = signed(each.key.objectid);
    const rootBlock = rootBlocks.get(id)!;
    const view = viewOf(each.data);
    rootItem.write(view, 0, {
      bytenr: rootBlock.address,
      level: rootBlock.level,
      generation: rootBlock.generation,
      bytesUsed: rootBlock.blockCount * nodeSize,
    });
    // Unless the two generations agree, the kernel wipes the UUIDs and times that follow.
    if (each.data.length === rootItem.byteLength) {
      rootItem.generationV2.write(view, 0, rootBlock.generation);
    }
    if (isFileTreeId(id)) {
      const stated = Math.min(rootItem.lastSnapshot.get(view, 0), generation);
      rootItem.lastSnapshot.write(
        view,
        0,
        Math.max(stated, ownership.leastLastSnapshot(rootBlock)),
      );
    }
    return each;
  });
}
