import { NumberMap } from "../base/number-map.ts";
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { rawCrc32c } from "../ondisk/crc32c.ts";
import { isFileTreeId, TreeId } from "../ondisk/key.ts";
import { HeaderFlag, MAX_LEVELS, type Transient } from "../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "./block-pointer.ts";
import { isNode, type BlockStore, type TransientRead } from "./block-store.ts";
import type { Root } from "./root.ts";

export interface Visit {
  readonly pointer: BlockPointer;
  /** A leaf lasts only until `start` returns. */
  readonly read: TransientRead;
  /** False when a block that was seen before has to be read again, for a result that was not kept. */
  readonly isFirst: boolean;
  /** Undefined in the trees that the superblock names. */
  readonly root: Root | undefined;
}

/** Sums up a tree from its blocks. A result must not depend on the tree that led to the block. */
export interface Fold<Result> {
  /** The result of one block by itself, whether or not it could be read. */
  start(visit: Visit): Result;
  /** Adds a child's result to its node's, in key order. The child's may be used again. */
  append?(node: Result, child: Result): void;
  /** Called when a tree reaches a block that `firstTree` reached before it. */
  shared?(pointer: BlockPointer, firstTree: number): void;
}

/** Walks trees depth first. A subtree that snapshots share is read once, and its result reused. */
export class ForestWalk<Result> {
  private readonly firstTrees = new NumberMap();
  private readonly kept = new Map<Logical, { signature: number; result: Result }>();

  constructor(
    private readonly blocks: BlockStore,
    private readonly fold: Fold<Result>,
    private readonly task: Task,
  ) {}

  async walk(rootBlock: BlockPointer, root?: Root): Promise<Result> {
    return this.reuse(rootBlock)?.result ?? this.visit(rootBlock, root);
  }

  private async visit(pointer: BlockPointer, root: Root | undefined): Promise<Result> {
    if (this.task.due) await this.task.pause();
    const read = this.blocks.readTransient(pointer);
    const isShareable = isFileTreeId(pointer.tree);
    const isFirst = !isShareable || this.firstTrees.get(pointer.address) === undefined;
    const result = this.fold.start({ pointer, read, isFirst, root });
    if (!read.ok) return result;

    const { block } = read;
    if (isFirst) this.task.advance(block.bytes.length);
    if (isFirst && isShareable) this.firstTrees.set(pointer.address, pointer.tree);
    for (let slot = 0; isNode(block) && slot < block.count; slot++) {
      if (root?.hasDropped(block, slot)) continue;
      const child = childPointer(pointer, block, slot);
      const reused = isShareable ? this.reuse(child) : undefined;
      const childResult = reused ? reused.result : await this.visit(child, root);
      this.fold.append?.(result, childResult);
    }
    if (isShareable && (!isFirst || mayBeShared(block, root))) {
      this.kept.set(pointer.address, { signature: signatureOf(pointer), result });
    }
    return result;
  }

  /** A kept result serves only a pointer that says the same of the block; any other is verified anew. */
  private reuse(pointer: BlockPointer): { result: Result } | undefined {
    const firstTree = this.firstTrees.get(pointer.address);
    if (firstTree === undefined) return undefined;
    this.fold.shared?.(pointer, firstTree);
    const kept = this.kept.get(pointer.address);
    return kept?.signature === signatureOf(pointer) ? kept : undefined;
  }
}

/**
 * The order in which to walk roots: a block's owner comes before those that only share it, and a
 * half-deleted tree comes after all whose shared nodes still point at every child.
 */
export function inWalkOrder(roots: readonly Root[]): Root[] {
  const rank = (root: Root): number => {
    if (root.isDead) return root.fields.dropProgress.objectid === 0n ? 2 : 3;
    return root.id === TreeId.RELOC ? 1 : 0;
  };
  return roots.toSorted((a, b) => rank(a) - rank(b));
}

/** The kernel's own test of whether a block can be in another tree as well. */
export function mayBeShared(block: Transient, root: Root | undefined): boolean {
  return block.hasFlag(HeaderFlag.RELOC) || block.generation <= (root?.fields.lastSnapshot ?? 0);
}

/** A digest of what a pointer says: level, generation and first key. */
function signatureOf({ from, level, generation }: BlockPointer): number {
  if (!from) return generation * MAX_LEVELS + level;
  const at = from.node.slotAt(from.slot);
  return rawCrc32c(level, from.node.view, at, at + from.node.slotSize);
}
