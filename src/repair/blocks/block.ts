import type { PackedBytes } from "../../base/packed-bytes.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { ALL_KEYS, type Key } from "../../ondisk/key.ts";
import { HeaderFlag, type Transient, type TreeBlock } from "../../ondisk/tree-block.ts";

const NONE: readonly Block[] = [];

/**
 * What a repair remembers of a tree block: one on disk that can stay as it is, or a new one. A
 * block that trees share is one object, so the planned filesystem is a graph in memory.
 */
export class Block {
  /** A new block has 0 for both until it is placed. */
  address: Logical = 0;
  generation = 0;
  isNew = true;
  isRelocated = false;
  /** Whether a node of any tree on disk points at it. */
  isChild = false;
  firstKey: Key = ALL_KEYS.first;
  /** The last key in or below the block. */
  lastKey: Key = ALL_KEYS.first;
  children = NONE;
  /** A new leaf's slots and items. A new node is built once its children are placed. */
  bytes: Uint8Array | undefined;
  /** A new block as it is written. */
  sealed: PackedBytes | undefined;
  /** A leaf's rows in the table of data references, from the first up to the end. */
  firstReference = 0;
  endReference = 0;

  /** BlockOwnership fills in these three. */
  parents = NONE as Block[];
  /** Whether it refers to its children by its own address, and not in its owner's name. */
  hasFullBackref = false;
  /** How many blocks lie in and below it. */
  blockCount = 1;

  constructor(
    readonly owner: number,
    readonly level: number,
  ) {}

  static kept(block: Transient, children: readonly Block[]): Block {
    const { owner } = block;
    const kept = block.isLeaf ? new Block(owner, 0).spanning(block) : Block.node(owner, children);
    kept.address = block.address;
    kept.generation = block.generation;
    kept.isNew = false;
    kept.isRelocated = block.hasFlag(HeaderFlag.RELOC);
    return kept;
  }

  static leaf(owner: number, content: TreeBlock): Block {
    const leaf = new Block(owner, 0).spanning(content);
    leaf.bytes = content.bytes;
    return leaf;
  }

  static node(owner: number, children: readonly Block[]): Block {
    const node = new Block(owner, children[0]!.level + 1);
    node.children = children;
    node.firstKey = children[0]!.firstKey;
    node.lastKey = children.at(-1)!.lastKey;
    return node;
  }

  /** Takes the first and the last key of a leaf. */
  spanning(leaf: Transient): this {
    if (leaf.count === 0) return this;
    this.firstKey = leaf.key(0);
    this.lastKey = leaf.key(leaf.count - 1);
    return this;
  }
}
