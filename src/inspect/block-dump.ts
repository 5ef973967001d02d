/** Walks tree blocks and prints them, with what is wrong with each. */
import { sameBytes } from "../base/bytes.ts";
import type { Task } from "../base/task.ts";
import { kindOf, summaryOf } from "../checker/catalogue.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { rangeHolds, rangesOverlap, type KeyRange } from "../ondisk/key.ts";
import { MAX_LEVELS, TreeBlock } from "../ondisk/tree-block.ts";
import type { SlotDamage } from "../print-tree/block-text.ts";
import { formatKey } from "../print-tree/key-text.ts";
import {
  childPointer,
  rangeOf,
  rootBlockPointer,
  type BlockPointer,
} from "../volume/block-pointer.ts";
import { isVirtualAddress } from "../volume/block-store.ts";
import type { CopyFailure } from "../volume/block-verifier.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import { describeCopies } from "../volume/copy-failures.ts";
import type { Root } from "../volume/root.ts";
import type { Volume } from "../volume/volume.ts";

/** Takes what a dump has to say. */
export interface BlockOutput {
  block(block: TreeBlock, damage?: SlotDamage): void;
  remark(kind: "damage" | "note", message: string): void;
}

/** A quicker way out for sound leaves. */
export interface LeafOutput {
  /** Roughly how many bytes of blocks are to come. */
  expected: number;
  /** Goes through the leaves below these nodes. It yields, in their turn, those that it does not print. */
  printChildren(parents: readonly OpenNode[]): AsyncIterable<ChildSlot>;
}

export interface TraversalOptions {
  readonly hideNames?: boolean;
  readonly depthFirst?: boolean;
  readonly leavesOnly?: boolean;
}

/** A node whose children are still to be printed. */
export interface OpenNode {
  readonly pointer: BlockPointer;
  readonly block: CheckedBlock;
  /** Whether the kernel, deleting the tree, has let go of it. */
  readonly dropped: boolean;
}

export interface ChildSlot {
  readonly parent: OpenNode;
  readonly slot: number;
}

export class BlockDump {
  foundDamage = false;
  /**
   * A good block fits only one place in a tree, but any number of slots can lead to a bad one. So
   * the bad blocks of the current tree are printed and followed once.
   */
  private readonly badBlocks = new Set<Logical>();

  constructor(
    private readonly out: BlockOutput,
    private readonly volume: Volume,
    private readonly options: TraversalOptions,
    private readonly task: Task,
    private readonly queue?: LeafOutput,
  ) {}

  reportDamage(message: string): void {
    this.foundDamage = true;
    this.out.remark("damage", message);
  }

  /** Tells of the trees that are to come, so that threads can start in good time. */
  expect(roots: readonly Root[]): void {
    const size = roots.reduce((sum, { fields }) => sum + Number(fields.bytesUsed), 0);
    if (this.queue) this.queue.expected = size;
  }

  async printTree(rootBlock: BlockPointer, root?: Root): Promise<void> {
    this.badBlocks.clear();
    const block = this.visit(rootBlock);
    if (block) await this.printBelow({ pointer: rootBlock, block, dropped: false }, root);
  }

  /** Prints whatever block lies at an address, with no parent to say what it should be. */
  async printAt(address: Logical, follow: boolean): Promise<void> {
    this.badBlocks.clear();
    const block = this.visitUnreferenced(address);
    if (!block || !follow) return;
    const pointer = rootBlockPointer(block.owner, address, block.level, block.generation);
    await this.printBelow({ pointer, block: block.trimmedTo(rangeOf(pointer)), dropped: false });
  }

  /** Prints the leaves that hold keys of a range, and the damaged blocks that should. */
  printLeaves(pointers: readonly BlockPointer[]): void {
    this.badBlocks.clear();
    for (const pointer of pointers) this.visit(pointer);
  }

  /** Finds those blocks, and reads only the ways down to them. */
  *leavesOf(pointer: BlockPointer, range: KeyRange, root?: Root): Generator<BlockPointer> {
    const read = this.volume.blocks.read(pointer);
    const block = read.ok ? read.block : undefined;
    const slots = Array.from({ length: block?.count ?? 0 }, (_, slot) => slot);
    const holdsKey = block?.isLeaf && slots.some((slot) => rangeHolds(range, block.key(slot)));
    if (holdsKey || read.copies) yield pointer;
    if (!block || block.isLeaf) return;
    for (const slot of slots) {
      const child = childPointer(pointer, block, slot);
      if (root?.hasDropped(block, slot) || !rangesOverlap(rangeOf(child), range)) continue;
      yield* this.leavesOf(child, range, root);
    }
  }

  private async printBelow(rootBlock: OpenNode, root?: Root): Promise<void> {
    let level = rootBlock.block.isLeaf ? [] : [rootBlock];
    while (level.length > 0) {
      const next: OpenNode[] = [];
      for await (const { parent, slot } of this.childrenToVisit(level, root)) {
        const child = this.visitChild(parent, slot, root);
        if (child && this.options.depthFirst) await this.printBelow(child, root);
        else if (child) next.push(child);
        if (this.task.due) await this.task.pause();
      }
      level = next;
    }
  }

  /** In order, but for the sound leaves that the queue prints in between. */
  private async *childrenToVisit(level: OpenNode[], root?: Root): AsyncGenerator<ChildSlot> {
    const { queue } = this;
    const waiting: OpenNode[] = [];
    for (const parent of level) {
      const { block, dropped } = parent;
      if (queue && block.level === 1 && !dropped && !root?.hasDropped(block, 0)) {
        waiting.push(parent);
        continue;
      }
      if (waiting.length > 0) yield* queue!.printChildren(waiting.splice(0));
      for (let slot = 0; slot < block.count; slot++) yield { parent, slot };
    }
    if (waiting.length > 0) yield* queue!.printChildren(waiting);
  }

  private visitChild(parent: OpenNode, slot: number, root?: Root): OpenNode | undefined {
    const pointer = childPointer(parent.pointer, parent.block, slot);
    const dropped = parent.dropped || (root?.hasDropped(parent.block, slot) ?? false);
    const block = dropped ? this.visitDropped(pointer) : this.visit(pointer);
    return block && !block.isLeaf ? { pointer, block, dropped } : undefined;
  }

  /** Prints a block, and gives the part of it that can be followed. */
  private visit(pointer: BlockPointer): CheckedBlock | undefined {
    const { address } = pointer;
    const read = this.volume.blocks.read(pointer);
    if (read.ok && !read.copies) {
      if (isVirtualAddress(address)) this.reportStandIn(read.block, "is pieced together in memory");
      return this.print(read.block);
    }
    const copies = read.copies!;
    if (this.badBlocks.has(address)) {
      this.reportCopies(address, "is reached again", copies);
      return undefined;
    }
    this.badBlocks.add(address);
    const original = this.printRemains(address, copies);
    if (read.ok && original && isPartOf(read.block, original)) return read.block;
    if (read.ok) {
      this.reportStandIn(read.block, `stands in for block ${address}`);
      return this.print(read.block);
    }
    // An older or newer block at the address leads into another state of the tree.
    const isMeant = original?.generation === pointer.generation && original.level === pointer.level;
    return isMeant ? original.trimmedTo(rangeOf(pointer)) : undefined;
  }

  /** A block that the kernel has freed may have been reused, and that is no damage. */
  private visitDropped(pointer: BlockPointer): CheckedBlock | undefined {
    for (const route of this.volume.space.routes(pointer.address)) {
      const copy = this.volume.blocks.readCopy(pointer, route);
      if (copy instanceof CheckedBlock) return this.print(copy);
    }
    this.out.remark("note", `block ${pointer.address} is gone, as its tree is being deleted`);
    return undefined;
  }

  private visitUnreferenced(address: Logical): CheckedBlock | undefined {
    const copies: CopyFailure[] = [];
    for (const route of this.volume.space.routes(address)) {
      const copy = this.volume.blocks.readUnreferenced(address, route);
      if (!(copy instanceof CheckedBlock)) copies.push(copy);
      else if (copy.unusable.size === 0) return this.print(copy);
      else copies.push({ reason: "malformed", route, bytes: copy.bytes });
    }
    return this.printRemains(address, copies.length > 0 ? copies : [{ reason: "unmapped" }]);
  }

  /** Of the copies that still look like the block at this address, prints the least damaged. */
  private printRemains(address: Logical, copies: readonly CopyFailure[]): CheckedBlock | undefined {
    const { superblock } = this.volume;
    const [best] = copies
      .filter((copy) => this.resemblesBlockAt(address, copy))
      .map((copy) => CheckedBlock.check(copy.bytes!, superblock))
      .sort((a, b) => a.problems.length - b.problems.length);
    this.reportCopies(address, best ? "is damaged" : "is unreadable", copies);
    return best && this.print(best, true);
  }

  /** Where a checksum fails, the damage may be in the address itself; the UUID then tells. */
  private resemblesBlockAt(address: Logical, { bytes, reason }: CopyFailure): boolean {
    if (!bytes) return false;
    const block = new TreeBlock(bytes);
    const isOurs = sameBytes(block.fsid, this.volume.superblock.metadataUuid);
    return (
      block.level < MAX_LEVELS && (block.address === address || (reason === "checksum" && isOurs))
    );
  }

  private reportCopies(address: Logical, state: string, copies: readonly CopyFailure[]): void {
    const reasons = describeCopies(address, copies, this.volume.chunks);
    this.reportDamage(`block ${address} ${state}: ${reasons}`);
  }

  private reportStandIn({ doubt, gaps }: CheckedBlock, role: string): void {
    this.reportDamage(`the next block ${role}${doubt ? `: ${doubt.reason}` : ""}`);
    for (const { first, last } of gaps) {
      this.reportDamage(`it lacks the keys from ${formatKey(first)} to ${formatKey(last)}`);
    }
  }

  private print(block: CheckedBlock, isBad = false): CheckedBlock {
    this.task.advance(block.bytes.length);
    const marks = block.problems.length > 0 ? this.markProblems(block) : undefined;
    if (block.isLeaf || !this.options.leavesOnly || isBad || marks?.size) {
      this.out.block(block, marks && { marks, unusable: block.unusable });
    }
    return block;
  }

  /** Reports the errors of the block as a whole, and gives those of its slots. */
  private markProblems(block: CheckedBlock): Map<number, string[]> {
    const marks = new Map<number, string[]>();
    for (const problem of block.problems) {
      const { slot } = problem.place;
      if (kindOf(problem).severity !== "error") continue;
      // A summary may quote a name, or numbers that are really the bytes of one.
      const text = this.options.hideNames ? problem.id : `${problem.id}: ${summaryOf(problem)}`;
      if (slot === undefined) this.reportDamage(text);
      else marks.set(slot, [...(marks.get(slot) ?? []), text]);
      this.foundDamage = true;
    }
    return marks;
  }
}

/** Whether a block is only the original less its bad slots, which leaves the rest as it was. */
function isPartOf(block: CheckedBlock, original: CheckedBlock): boolean {
  const data = original.slotAt(original.count);
  return (
    block.address === original.address &&
    (block.gaps.length > 0 || block.count < original.count) &&
    sameBytes(block.bytes.subarray(data), original.bytes.subarray(data))
  );
}
