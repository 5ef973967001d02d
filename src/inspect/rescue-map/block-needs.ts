/**
 * A cursor stops at the first block that the copy lacks. These walks ask for all that are known to
 * be needed, so that a whole level of a tree takes one round of ddrescue.
 */
import { NumberMap } from "../../base/number-map.ts";
import { bisect } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { NOT_YET_READ } from "../../devices/host/read-trace.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { compareKeys, type KeyRange } from "../../ondisk/key.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { BlockRead } from "../../volume/block-store.ts";
import type { Root } from "../../volume/root.ts";

/** Undefined if `work` needed bytes that the copy lacks so far. They are then noted. */
export function ifCopied<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (error !== NOT_YET_READ) throw error;
    return undefined;
  }
}

/** Each method says whether the copy has all that it asked for, as far as that can be had. */
export class BlockNeeds {
  private readonly heard = new NumberMap();
  /** By the address of its top block, 1 for a subtree that is whole and 0 for one that is not. */
  private readonly subtrees = new NumberMap();

  constructor(
    private readonly read: (pointer: BlockPointer) => BlockRead,
    /** Hears of each block once. */
    private readonly onBlock: (address: Logical) => void,
    private readonly task: Task,
  ) {}

  /** A subtree that snapshots share is visited once. */
  tree(pointer: BlockPointer, onLeaf?: (leaf: TreeBlock) => void, root?: Root): boolean {
    const known = this.subtrees.get(pointer.address);
    if (known !== undefined) return known === 1;
    const block = this.block(pointer);
    let isWhole = block !== undefined;
    if (block && block.isLeaf) onLeaf?.(block);
    for (let slot = 0; block && !block.isLeaf && slot < block.count; slot++) {
      if (root?.hasDropped(block, slot)) continue;
      isWhole = this.tree(childPointer(pointer, block, slot), onLeaf, root) && isWhole;
    }
    this.subtrees.set(pointer.address, Number(isWhole));
    return isWhole;
  }

  /** All but the leaves. They are few, and with them any leaf is one round away. */
  nodes(pointer: BlockPointer): void {
    if (pointer.level === 0 || (pointer.from && this.heard.get(pointer.address))) return;
    const block = this.block(pointer);
    for (let slot = 0; block && block.level > 1 && slot < block.count; slot++) {
      this.nodes(childPointer(pointer, block, slot));
    }
  }

  /** The blocks that may hold these keys, and the next, at which a cursor looks to be sure. */
  keys(pointer: BlockPointer, range: KeyRange): boolean {
    if (this.subtrees.get(pointer.address) === 1) return true;
    const block = this.block(pointer);
    if (!block || block.isLeaf) return block !== undefined;
    const [first, next] = [range.first, range.last].map((key) =>
      bisect(block.count, (slot) => compareKeys(block.key(slot), key) > 0),
    ) as [number, number];
    let isWhole = true;
    for (let slot = Math.max(first - 1, 0); slot <= next && slot < block.count; slot++) {
      const child = childPointer(pointer, block, slot);
      const isThere = slot < next ? this.keys(child, range) : this.block(child) !== undefined;
      isWhole &&= isThere;
    }
    return isWhole;
  }

  /** Undefined if it is yet to be copied, and null if it is lost. A mirror is asked for only if need be. */
  block(pointer: BlockPointer): TreeBlock | null | undefined {
    if (this.task.due) this.task.report();
    const read = ifCopied(() => this.read(pointer));
    if (!this.heard.get(pointer.address)) {
      this.heard.set(pointer.address, 1);
      this.onBlock(pointer.address);
      this.task.advance(1);
    }
    return read && (read.ok ? read.block : null);
  }
}
