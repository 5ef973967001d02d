/**
 * Who refers to each block of the planned primary trees, and in whose name.
 * Needs: the root blocks. Leaves: `parents`, `hasFullBackref` and `blockCount` in every block.
 */
import type { InodeAddress } from "../files/inode-set.ts";
import { isSubvolumeId, type Key } from "../ondisk/key.ts";
import type { Block } from "./blocks/block.ts";

export interface PlannedTree {
  readonly id: number;
  /** Of its root item. For a snapshot, the offset is the generation in which it was taken. */
  readonly key: Key;
  readonly rootBlock: Block;
}

export class BlockOwnership {
  /** Each block once, parents before their children. */
  readonly blocks: Block[];
  private readonly newestShared = new Map<Block, number>();

  constructor(readonly trees: readonly PlannedTree[]) {
    const reached = new Set(trees.map((tree) => tree.rootBlock));
    for (const block of reached) block.parents = [];
    // A Set's iterator also visits what is added on the way.
    for (const block of reached) {
      // Most blocks have one parent, and share this list with their siblings.
      const alone = [block];
      for (const child of block.children) {
        if (!reached.has(child)) child.parents = alone;
        else if (child.parents.length === 1) child.parents = [child.parents[0]!, block];
        else child.parents.push(block);
        reached.add(child);
      }
    }
    this.blocks = [...reached].sort((a, b) => b.level - a.level);
    for (const block of this.blocks.toReversed()) {
      block.hasFullBackref = true;
      block.blockCount = block.children.reduce((sum, child) => sum + child.blockCount, 1);
    }
    for (const tree of trees) claim(tree, tree.rootBlock);
  }

  /** An inode of a leaf, in each subvolume that reaches the leaf. */
  filesOf(leaf: Block, inode: number): InodeAddress[] {
    const above = new Set([leaf]);
    for (const block of above) for (const parent of block.parents) above.add(parent);
    const holders = this.trees.filter(
      ({ id, rootBlock }) => isSubvolumeId(id) && above.has(rootBlock),
    );
    return holders.map(({ id }) => ({ subvolume: id, inode }));
  }

  /**
   * The least `lastSnapshot` that a tree may have. The kernel frees a newer block on the next write
   * without asking who else uses it. Needs the new blocks to be placed.
   */
  leastLastSnapshot(block: Block): number {
    let newest = this.newestShared.get(block);
    if (newest === undefined) {
      const needsCare = (block.parents.length > 1 || block.hasFullBackref) && !block.isRelocated;
      newest = needsCare ? block.generation : 0;
      for (const child of block.children) newest = Math.max(newest, this.leastLastSnapshot(child));
      if (block.level > 0) this.newestShared.set(block, newest);
    }
    return newest;
  }
}

/**
 * A block may speak in its owner's name only if the kernel would find it on deleting the owner, to
 * convert its references. That search passes through no block of another owner, and through none
 * from before the owner was made.
 */
function claim(tree: PlannedTree, block: Block): void {
  block.hasFullBackref = block.isRelocated;
  for (const child of block.children) {
    const isOwn = child.owner === tree.id && (child.isNew || child.generation > tree.key.offset);
    if (isOwn) claim(tree, child);
  }
}
