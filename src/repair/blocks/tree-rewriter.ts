/**
 * Turns a tree and its edits into blocks, by copy-on-write. A subtree stays where it is unless it
 * has an edit, a flaw, or a part that exists only in memory.
 */
import { createHash } from "node:crypto";
import { bisect } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { buildLeaf, itemsOf, type Item } from "../../ondisk/block-builder.ts";
import { compareKeys, isSubvolumeId, type KeyRange } from "../../ondisk/key.ts";
import { TreeBlock } from "../../ondisk/tree-block.ts";
import {
  childPointer,
  rangeOf,
  rootBlockPointer,
  type BlockPointer,
} from "../../volume/block-pointer.ts";
import { BlockTree } from "../../volume/block-tree.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import type { Edit, EditedTree } from "../../volume/edited-tree.ts";
import { Refusal } from "../refusal.ts";
import type { Survey } from "../survey.ts";
import { Block } from "./block.ts";
import { groupIntoNodes, packLeaves } from "./bulk-loader.ts";

/** Hears of what the rewriter cannot carry over as it was. */
export interface RewriteListener {
  onGap(tree: number, range: KeyRange): void;
  onDoubt(tree: number, doubt: Doubt): void;
}

export class TreeRewriter {
  /** New blocks of subvolumes, by content: the same edits to a shared block give one new block. */
  private readonly interned = new Map<string, Block>();
  private readonly serials = new Map<Block, number>();
  private readonly nodeSize: number;

  constructor(
    private readonly survey: Survey,
    private readonly listener: RewriteListener,
    private readonly task: Task,
  ) {
    this.nodeSize = survey.volume.superblock.nodeSize;
  }

  /** Gives the tree's root block. */
  async rewrite(tree: EditedTree): Promise<Block> {
    const { id, base } = tree;
    let blocks =
      base instanceof BlockTree
        ? await this.rewriteBelow(base.rootPointer, tree.edits)
        : this.load(tree);
    while (blocks.length > 1) blocks = this.nodesOver(id, blocks);
    let rootBlock = blocks[0];
    while (rootBlock?.isNew && rootBlock.children.length === 1) rootBlock = rootBlock.children[0];
    return rootBlock ? this.asRootBlock(id, rootBlock) : this.emptyLeaf(id);
  }

  /** The blocks that take a block's place, all of one level. */
  private async rewriteBelow(pointer: BlockPointer, edits: readonly Edit[]): Promise<Block[]> {
    const kept = edits.length === 0 ? this.survey.soundBlockAt(pointer) : undefined;
    if (kept) return [kept];
    if (this.task.due) await this.task.pause();
    const { tree } = pointer;
    const read = this.survey.volume.blocks.read(pointer);
    const block = read.ok ? read.block : undefined;
    for (const gap of block?.gaps ?? [rangeOf(pointer)]) this.listener.onGap(tree, gap);
    if (block?.doubt) this.listener.onDoubt(tree, block.doubt);
    if (!block || block.isLeaf || block.count === 0) {
      return this.leavesOf(tree, withEdits(block ? itemsOf(block) : [], edits));
    }

    const children = [];
    for (let slot = 0, first = 0; slot < block.count; slot++) {
      const limit = slot + 1 < block.count ? block.key(slot + 1) : undefined;
      const end = bisect(edits.length, (at) => !!limit && compareKeys(edits[at]!.key, limit) >= 0);
      const child = childPointer(pointer, block, slot);
      const replacement = await this.rewriteBelow(child, edits.slice(first, end));
      for (const each of this.atLevel(tree, replacement, child.level)) children.push(each);
      first = end;
    }
    return this.nodesOver(tree, children);
  }

  private load(tree: EditedTree): Block[] {
    const cursor = tree.items();
    function* items(): Generator<Item> {
      while (cursor.next()) yield { key: cursor.item.key(), data: cursor.item.data() };
    }
    const leaves = packLeaves(this.nodeSize, items());
    for (const gap of cursor.gaps) this.listener.onGap(tree.id, gap);
    return leaves.map((leaf) => this.newLeaf(tree.id, leaf));
  }

  /** Edits that fall in a gap make bare leaves, and a stand-in may be of any level. */
  private atLevel(tree: number, blocks: Block[], level: number): Block[] {
    while (blocks[0] && blocks[0].level < level) blocks = this.nodesOver(tree, blocks);
    while (blocks[0] && blocks[0].level > level) blocks = blocks.flatMap((each) => each.children);
    return blocks;
  }

  /** The kernel takes a root block for its tree's alone, so one that might be shared is copied. */
  private asRootBlock(tree: number, block: Block): Block {
    const isExclusive = block.isNew
      ? !isSubvolumeId(tree)
      : block.owner === tree && !block.isRelocated && !block.isChild;
    if (isExclusive) return block;
    // A full block has no room for its stamp, and becomes two.
    const copies =
      block.level > 0
        ? groupIntoNodes(block.children, this.nodeSize).map((children) =>
            Block.node(tree, children),
          )
        : packLeaves(this.nodeSize, itemsOf(this.contentOf(block))).map((leaf) =>
            this.newLeaf(tree, leaf),
          );
    return copies.length > 1 ? Block.node(tree, copies) : (copies[0] ?? this.emptyLeaf(tree));
  }

  private contentOf({ bytes, owner, address, level, generation }: Block): TreeBlock {
    if (bytes) return new TreeBlock(bytes);
    const read = this.survey.volume.blocks.read(
      rootBlockPointer(owner, address, level, generation),
    );
    if (!read.ok) throw new Refusal(`the block at ${address} could be read once, but not again`);
    return read.block;
  }

  private emptyLeaf(tree: number): Block {
    return this.newLeaf(tree, new TreeBlock(buildLeaf(this.nodeSize, {}, [])));
  }

  private leavesOf(tree: number, items: Iterable<Item>): Block[] {
    const leaves = packLeaves(this.nodeSize, items);
    return leaves.map((leaf) => this.intern(tree, leaf.bytes, () => this.newLeaf(tree, leaf)));
  }

  private nodesOver(tree: number, blocks: readonly Block[]): Block[] {
    return groupIntoNodes(blocks, this.nodeSize).map((children) => {
      const content = children.map((child) => this.serialOf(child)).join();
      return this.intern(tree, content, () => Block.node(tree, children));
    });
  }

  private newLeaf(tree: number, content: TreeBlock): Block {
    const { references } = this.survey;
    const leaf = Block.leaf(tree, content);
    leaf.firstReference = references.length;
    references.addLeaf(content);
    leaf.endReference = references.length;
    return leaf;
  }

  private intern(tree: number, content: Uint8Array | string, make: () => Block): Block {
    if (!isSubvolumeId(tree)) return make();
    const digest = createHash("sha256").update(content).digest("base64");
    let block = this.interned.get(digest);
    if (!block) this.interned.set(digest, (block = make()));
    return block;
  }

  private serialOf(block: Block): number {
    if (!this.serials.has(block)) this.serials.set(block, this.serials.size);
    return this.serials.get(block)!;
  }
}

function* withEdits(items: readonly Item[], edits: readonly Edit[]): Generator<Item> {
  let next = 0;
  for (const { key, data } of edits) {
    for (; next < items.length; next++) {
      const order = compareKeys(items[next]!.key, key);
      if (order > 0) break;
      if (order < 0) yield items[next]!;
    }
    if (data) yield { key, data };
  }
  yield* items.slice(next);
}
