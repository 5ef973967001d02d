/** What the extent tree says of tree blocks: which are live, and what points at them. */
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import {
  ExtentFlag,
  extentItem,
  firstInlineRef,
  inlineRef,
  inlineRefSize,
  treeBlockInfo,
} from "../../ondisk/extent-items.ts";
import { keysOf, KeyType, signed, type KeyRange } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Tree } from "../../volume/tree.ts";

export interface LiveBlock {
  readonly address: Logical;
  readonly generation: number;
  readonly level: number;
  /** The trees of which it is the root block, or whose own nodes point at it. */
  readonly roots: number[];
  /** The nodes that point at it by their address, as shared ones do. */
  readonly parents: Logical[];
}

export class ExtentWitness {
  constructor(
    private readonly tree: Tree,
    private readonly task: Task,
  ) {}

  /** Undefined if that part of the extent tree is lost or in doubt. */
  about(address: Logical): LiveBlock | "free" | undefined {
    let found: LiveBlock | undefined;
    const range = keysOf(address, KeyType.EXTENT_ITEM, KeyType.SHARED_BLOCK_REF);
    const isWhole = this.read(range, (block) => (found = block));
    return isWhole ? (found ?? "free") : undefined;
  }

  /** Goes through the whole tree. False if it could not vouch for all of it. */
  forEachBlock(visit: (block: LiveBlock) => void): boolean {
    return this.read(undefined, visit);
  }

  private read(range: KeyRange | undefined, visit: (block: LiveBlock) => void): boolean {
    let block: LiveBlock | undefined;
    let isWhole = true;
    const cursor = this.tree.items(range);
    while (cursor.next()) {
      const { item } = cursor;
      if (item.slot === 0 && this.task.due) this.task.report();
      if (cursor.doubt || cursor.suspect) {
        isWhole = false;
      } else if (isTreeBlockExtent(item)) {
        if (block) visit(block);
        block = liveBlockOf(item);
      } else if (item.objectid === block?.address) {
        addReference(block, item.type, signed(item.key().offset));
      }
    }
    if (block) visit(block);
    return isWhole && cursor.gaps.length === 0;
  }
}

function isTreeBlockExtent({ type, view, at }: ItemView): boolean {
  if (type !== KeyType.METADATA_ITEM && type !== KeyType.EXTENT_ITEM) return false;
  return (extentItem.flags.low(view, at) & ExtentFlag.TREE_BLOCK) !== 0;
}

function liveBlockOf(item: ItemView): LiveBlock {
  const { view, objectid: address } = item;
  const level =
    item.type === KeyType.METADATA_ITEM
      ? item.offset
      : treeBlockInfo.level.get(view, item.at + extentItem.byteLength);
  const generation = extentItem.generation.get(view, item.at);
  const block = { address, generation, level, roots: [], parents: [] };
  for (let at = firstInlineRef(item); at < item.end;) {
    const type = inlineRef.type.get(view, at);
    addReference(block, type, inlineRef.target.signed(view, at));
    at += inlineRefSize(type);
  }
  return block;
}

function addReference(block: LiveBlock, type: number, target: number): void {
  if (type === KeyType.TREE_BLOCK_REF) block.roots.push(target);
  if (type === KeyType.SHARED_BLOCK_REF) block.parents.push(target);
}
