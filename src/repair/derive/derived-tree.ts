import type { Logical } from "../../ondisk/addresses.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import { Block } from "../blocks/block.ts";
import { groupIntoNodes, type LeafPacker } from "../blocks/bulk-loader.ts";

/**
 * A tree whose items depend on where its own blocks lie. Its blocks are placed first and filled
 * afterwards, and if the items then need more leaves it grows. It never shrinks, so that settles.
 */
export class DerivedTree {
  /** Leaves first, and the root block last. */
  blocks: Block[] = [];
  private leafCount = 0;
  private readonly addresses: Logical[] = [];

  constructor(
    readonly id: number,
    private readonly nodeSize: number,
    private readonly generation: number,
    private readonly allocate: () => Logical,
  ) {
    this.shape([new Block(id, 0)]);
  }

  get rootBlock(): Block {
    return this.blocks.at(-1)!;
  }

  /** Takes the packed items. False if it had to grow, which puts the items out of date. */
  fill(packer: LeafPacker): boolean {
    const leaves: TreeBlock[] = packer.finish(this.leafCount);
    const fits = leaves.length === this.leafCount;
    this.shape(leaves.map((leaf) => Block.leaf(this.id, leaf)));
    // The next round packs them again, and two rounds' leaves need not be held at once.
    if (!fits) for (const block of this.blocks) block.bytes = undefined;
    return fits;
  }

  private shape(leaves: Block[]): void {
    this.leafCount = leaves.length;
    this.blocks = leaves;
    for (let level = leaves; level.length > 1;) {
      level = groupIntoNodes(level, this.nodeSize).map((group) => Block.node(this.id, group));
      this.blocks = this.blocks.concat(level);
    }
    this.blocks.forEach((block, index) => {
      block.address = this.addresses[index] ??= this.allocate();
      block.generation = this.generation;
    });
    this.rootBlock.blockCount = this.blocks.length;
  }
}
