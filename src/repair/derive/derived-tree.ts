import type { Logical } from "../../ondisk/addresses.ts";
import { buildLeaf, itemsOf } from "../../ondisk/block-builder.ts";
import { TreeBlock, type Transient } from "../../ondisk/tree-block.ts";
import type { BlockWriter } from "../blocks/block-writer.ts";
import { Block } from "../blocks/block.ts";
import { evenParts, groupIntoNodes, LeafPacker, packLeaves } from "../blocks/bulk-loader.ts";

/** A little more than a tree block's extent item takes, with its slot. */
const ROOM_PER_BLOCK = 80;

interface Filling {
  readonly packer: LeafPacker;
  finish(): void;
}

/**
 * A tree whose items depend on where its own blocks lie. Its blocks are placed first and filled
 * afterwards, and if the items then need more leaves it grows. It never shrinks, so that settles.
 */
export class DerivedTree {
  /** Leaves first, and the root block last. */
  blocks: Block[] = [];
  /** Whether the last filling took more blocks, which puts the items out of date. */
  hasGrown = false;
  private leafCount = 1;
  /** How many more leaves it has than its items need. */
  private surplus = 0;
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

  /**
   * Takes the items. Without `writer` they only decide the tree's size. With it they must need as
   * much room as the last did, and each leaf is sealed at once, so that none is held as it is.
   */
  filling(writer?: BlockWriter): Filling {
    const leaves: Block[] = [];
    let { surplus } = this;
    const take = (leaf: Transient): void => {
      if (!writer) return void leaves.push(new Block(this.id, 0).spanning(leaf));
      const whole = new TreeBlock(new Uint8Array(leaf.bytes));
      const parts = surplus > 0 ? this.split(whole, Math.min(surplus + 1, whole.count)) : [whole];
      surplus -= parts.length - 1;
      for (const part of parts) {
        leaves.push(this.placed(Block.leaf(this.id, part), leaves.length));
        writer.seal(leaves.at(-1)!);
      }
    };
    const packer = new LeafPacker(this.nodeSize, take, !writer);
    const finish = (): void => {
      packer.finish();
      if (leaves.length === 0) {
        leaves.push(Block.leaf(this.id, new TreeBlock(buildLeaf(this.nodeSize, {}, []))));
      }
      if (writer && leaves.length !== this.leafCount) {
        throw new RangeError("a derived tree did not settle");
      }
      this.hasGrown = leaves.length > this.leafCount;
      if (!writer) this.surplus = Math.max(this.leafCount - leaves.length, 0);
      // New blocks need extent items too. Making room for those now saves a round on a large tree.
      const ahead = Math.floor(((leaves.length - this.leafCount) * ROOM_PER_BLOCK) / this.nodeSize);
      for (let count = 0; count < ahead; count++) leaves.push(new Block(this.id, 0));
      if (leaves.length >= this.leafCount) this.shape(leaves);
    };
    return { packer, finish };
  }

  private split(leaf: TreeBlock, count: number): TreeBlock[] {
    return evenParts(itemsOf(leaf), count).flatMap((items) => packLeaves(this.nodeSize, items));
  }

  private placed(block: Block, index: number): Block {
    block.address = this.addresses[index] ??= this.allocate();
    block.generation = this.generation;
    return block;
  }

  private shape(leaves: Block[]): void {
    this.leafCount = leaves.length;
    this.blocks = leaves.map((leaf, index) => this.placed(leaf, index));
    for (let level = leaves; level.length > 1;) {
      level = groupIntoNodes(level, this.nodeSize).map((group) => Block.node(this.id, group));
      for (const node of level) this.blocks.push(this.placed(node, this.blocks.length));
    }
    this.rootBlock.blockCount = this.blocks.length;
  }
}
