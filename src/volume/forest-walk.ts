import { NumberMap } from "../base/number-map.ts";
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { rawCrc32c } from "../ondisk/crc32c.ts";
import { isFileTreeId, TreeId } from "../ondisk/key.ts";
import { HeaderFlag, MAX_LEVELS, type Transient, type TreeBlock } from "../ondisk/tree-block.ts";
import { childPointer, type BlockPointer, type NodeSlot } from "./block-pointer.ts";
import { isNode, type BlockStore, type TransientRead } from "./block-store.ts";
import { endOfStretch, KeptStretches } from "./kept-stretches.ts";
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
  /** The result of no block. With it, leaves that snapshots share are added many at a time. */
  empty?(): Result;
  /**
   * Called when a tree reaches a block that `firstTree` reached before it. With `empty`, not for a
   * leaf that has had this call already and is no newer than the tree's last snapshot.
   */
  shared?(pointer: BlockPointer, firstTree: number): void;
  /** Offers to deal with the leaves from this one on together, in the place of `start`. */
  leaves?(from: NodeSlot): Promise<{ count: number; result: Result } | undefined>;
}

/** A block that has been met. It has a signature if its result is kept. */
interface Met<Result> {
  readonly firstTree: number;
  readonly signature: number | undefined;
  readonly result: Result | undefined;
}

/** Walks trees depth first. A subtree that snapshots share is read once, and its result reused. */
export class ForestWalk<Result> {
  /** By address: a place in `met`. The blocks of a tree whose results are not kept share one. */
  private readonly places = new NumberMap();
  private readonly met: Met<Result>[] = [];
  private unkept = 0;
  private readonly stretches = new KeptStretches<Result>();

  constructor(
    private readonly blocks: BlockStore,
    private readonly fold: Fold<Result>,
    private readonly task: Task,
  ) {}

  async walk(rootBlock: BlockPointer, root?: Root): Promise<Result> {
    const firstTree = rootBlock.tree;
    this.unkept = this.met.push({ firstTree, signature: undefined, result: undefined }) - 1;
    return this.reuse(rootBlock)?.result ?? this.visit(rootBlock, root);
  }

  isNew(address: Logical): boolean {
    return this.places.get(address) === undefined;
  }

  private async visit(pointer: BlockPointer, root: Root | undefined): Promise<Result> {
    if (this.task.due) await this.task.pause();
    const read = this.blocks.readTransient(pointer);
    const isShareable = isFileTreeId(pointer.tree);
    const isFirst = !isShareable || this.isNew(pointer.address);
    const result = this.fold.start({ pointer, read, isFirst, root });
    if (!read.ok) return result;
    const { block } = read;
    if (isFirst) this.task.advance(block.bytes.length);
    if (isFirst && isShareable) this.places.set(pointer.address, this.unkept);
    if (isNode(block)) {
      let slot = 0;
      while ((slot = this.passOver(pointer, block, slot, root, result)) < block.count) {
        const child = childPointer(pointer, block, slot);
        const run = child.level === 0 ? await this.fold.leaves?.(child.from!) : undefined;
        if (run) await this.noteRun(child, run.count, run.result, root);
        const childResult = run ? run.result : await this.visit(child, root);
        this.fold.append?.(result, childResult);
        slot += run?.count ?? 1;
      }
    }
    if (isShareable && (!isFirst || mayBeShared(block, root))) this.keep(pointer, result);
    return result;
  }

  /** Adds the children from `slot` on whose results are known, and gives the first of the others. */
  private passOver(
    pointer: BlockPointer,
    node: TreeBlock,
    slot: number,
    root: Root | undefined,
    result: Result,
  ): number {
    const isShareable = isFileTreeId(pointer.tree);
    while (slot < node.count) {
      const end = endOfStretch(node, slot);
      if (isShareable && this.addStretch(pointer, node, slot, end, root, result)) slot = end;
      for (; slot < end; slot++) {
        if (root?.hasDropped(node, slot)) continue;
        const reused = isShareable ? this.reuse(childPointer(pointer, node, slot)) : undefined;
        if (!reused) return slot;
        this.fold.append?.(result, reused.result!);
      }
    }
    return slot;
  }

  /** Adds the children up to `end` at once, if all their results are kept. */
  private addStretch(
    pointer: BlockPointer,
    node: TreeBlock,
    slot: number,
    end: number,
    root: Root | undefined,
    result: Result,
  ): boolean {
    const { fold, stretches } = this;
    if (!fold.empty || !root || root.isDead || root.id === TreeId.RELOC || node.level > 1) {
      return false;
    }
    let joint = stretches.find(node, slot, end, root.lastSnapshot);
    if (!joint) {
      const children = [];
      for (let each = slot; each < end; each++) {
        const child = childPointer(pointer, node, each);
        if (this.metAt(child.address)?.signature !== signatureOf(child)) return false;
        children.push(child);
      }
      joint = fold.empty();
      for (const child of children) fold.append!(joint, this.reuse(child)!.result!);
      stretches.keep(node, slot, end, joint);
    }
    fold.append!(result, joint);
    return true;
  }

  private async noteRun(
    first: BlockPointer,
    count: number,
    result: Result,
    root: Root | undefined,
  ): Promise<void> {
    const { node, slot } = first.from!;
    this.task.advance(count * node.bytes.length);
    if (this.task.due) await this.task.pause();
    if (!isFileTreeId(first.tree)) return;
    for (let each = slot; each < slot + count; each++) {
      this.places.set(node.child(each), this.unkept);
    }
    if (count === 1 && first.generation <= (root?.lastSnapshot ?? 0)) this.keep(first, result);
  }

  private keep(pointer: BlockPointer, result: Result): void {
    const place = this.places.get(pointer.address)!;
    const { firstTree, signature } = this.met[place]!;
    const met = { firstTree, signature: signatureOf(pointer), result };
    // A damaged block is read again for each pointer that differs, and only the last is kept.
    if (signature === undefined) this.places.set(pointer.address, this.met.push(met) - 1);
    else this.met[place] = met;
  }

  private metAt(address: Logical): Met<Result> | undefined {
    const place = this.places.get(address);
    return place === undefined ? undefined : this.met[place];
  }

  /** A kept result holds only for a pointer that says the same as the one that it was read by. */
  private reuse(pointer: BlockPointer): Met<Result> | undefined {
    const met = this.metAt(pointer.address);
    if (!met) return undefined;
    this.fold.shared?.(pointer, met.firstTree);
    return met.signature === signatureOf(pointer) ? met : undefined;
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
  return block.hasFlag(HeaderFlag.RELOC) || block.generation <= (root?.lastSnapshot ?? 0);
}

/** A digest of what a pointer says: level, generation and first key. */
function signatureOf({ from, level, generation }: BlockPointer): number {
  if (!from) return generation * MAX_LEVELS + level;
  const at = from.node.slotAt(from.slot);
  return rawCrc32c(level, from.node.view, at, at + from.node.slotSize);
}
