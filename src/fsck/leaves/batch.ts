import { sameBytes } from "../../base/bytes.ts";
import {
  IntervalSet,
  SortedIntervals,
  type Interval,
  type SharedIntervals,
} from "../../base/interval-set.ts";
import { checkBlock } from "../../checker/tree-checker.ts";
import type { Checksum } from "../../ondisk/checksum.ts";
import { Superblock } from "../../ondisk/superblock.ts";
import { ItemView, TreeBlock, type Transient } from "../../ondisk/tree-block.ts";
import { looksAmiss } from "../../salvage/corrections/suspicion.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { identityFault, pointerFault } from "../../volume/block-verifier.ts";
import { MOST_COPIES } from "../../volume/read-ahead.ts";
import { FactList } from "../fingerprint.ts";
import { InodeContext, Summary, type PortableSummary } from "../inodes/summary.ts";
import { PointerReader, referenceFacts } from "../space/references.ts";

/**
 * Checks some leaves of one node, on any thread. It only vouches: a leaf with any flaw is left out,
 * and the walk then meets it alone, with salvage and the findings so far at hand.
 */
export interface LeafBatch {
  /** The node, and the pointer to it as far as its children depend on it. */
  readonly node: Uint8Array;
  readonly tree: number;
  readonly lastSnapshot: number;
  readonly limit: { readonly node: Uint8Array; readonly slot: number } | undefined;
  /** By copy number. A leaf has the same place in each. */
  readonly copies: readonly Uint8Array[];
  /** These have an entry for each leaf, in key order. */
  readonly slots: Uint16Array;
  readonly places: Uint16Array;
  readonly marks: Uint8Array;
  /** Set in a tree of files, whose leaves are summed up too. */
  readonly files: FileContext | undefined;
}

/** What is known of a leaf. In the bits below these, bit n says that copy n was read. */
export const Mark = {
  /** Other nodes point at it too, so it needs a summary of its own. */
  SHARED: 1 << MOST_COPIES,
  /** It holds its data by address, and not in its owner's name. */
  FULL_BACKREF: 2 << MOST_COPIES,
} as const;

export interface FileContext {
  readonly summed: SharedIntervals;
  readonly unknown: SharedIntervals;
  readonly listsNames: boolean;
}

/** Flawless leaves in adjacent slots. */
export interface Run {
  /** Counts the batch's leaves, and not the node's slots. */
  readonly first: number;
  readonly count: number;
  readonly files?: FileFacts;
}

export interface FileFacts {
  readonly summary: PortableSummary;
  readonly references: Int32Array;
  readonly names: Int32Array;
  readonly summedPreallocation: readonly Interval[];
}

/** What a thread must know of the filesystem. */
export interface BatchSetup {
  readonly superblock: Uint8Array;
  readonly fsids: readonly Uint8Array[];
}

export class BatchChecker {
  private readonly superblock: Superblock;
  private readonly item = new ItemView<Transient>();
  private readonly references = new FactList();
  private readonly names = new FactList();
  private readonly pointers = new PointerReader(new Set(), referenceFacts(this.references));

  constructor(
    private readonly setup: BatchSetup,
    private readonly checksum: Checksum,
  ) {
    this.superblock = new Superblock(setup.superblock);
  }

  readonly check = (batch: LeafBatch): Run[] => {
    const { slots, marks, files } = batch;
    const node = new TreeBlock(batch.node);
    const limit = batch.limit && { node: new TreeBlock(batch.limit.node), slot: batch.limit.slot };
    const parent = { tree: batch.tree, limit };
    const runs: Run[] = [];
    for (let first = 0; first < slots.length;) {
      const context = files && this.contextOf(files);
      const summary = context && new Summary(context);
      let end = first;
      do {
        const leaf = this.flawless(batch, end, childPointer(parent, node, slots[end]!));
        if (!leaf) break;
        if (summary) this.sumUp(leaf, (marks[end]! & Mark.FULL_BACKREF) !== 0, summary);
      } while (continuesRun(batch, ++end));
      const count = end - first;
      if (count > 0) runs.push({ first, count, files: summary && this.factsOf(summary, context) });
      first += Math.max(count, 1);
    }
    return runs;
  };

  /** All that the block store, the corrector and the audits of blocks ask of a leaf. */
  private flawless(batch: LeafBatch, index: number, pointer: BlockPointer): TreeBlock | undefined {
    const { superblock } = this;
    const bytes = commonBytes(batch, index, superblock.nodeSize);
    if (!bytes || identityFault(bytes, pointer.address, this.checksum, this.setup.fsids)) return;
    const leaf = new TreeBlock(bytes);
    const isFlawless =
      !pointerFault(leaf, pointer) &&
      checkBlock(leaf, superblock).problems.length === 0 &&
      !looksAmiss(leaf, pointer, superblock, { lastSnapshotOf: () => batch.lastSnapshot }) &&
      (leaf.owner === pointer.tree || (batch.marks[index]! & Mark.FULL_BACKREF) !== 0);
    return isFlawless ? leaf : undefined;
  }

  private sumUp(leaf: TreeBlock, byAddress: boolean, summary: Summary): void {
    const { item, pointers } = this;
    for (let slot = 0; slot < leaf.count; slot++) {
      summary.feed(item.moveTo(leaf, slot));
      pointers.readItem(item, byAddress, leaf.address);
    }
  }

  private contextOf({ summed, unknown, listsNames }: FileContext): InodeContext {
    const context = new InodeContext(this.superblock, {
      summed: new SortedIntervals(summed.starts, summed.ends),
      unknown: new SortedIntervals(unknown.starts, unknown.ends),
      summedPreallocation: new IntervalSet(),
    });
    if (listsNames) context.ledger = this.names;
    return context;
  }

  private factsOf(summary: Summary, { coverage }: InodeContext): FileFacts {
    return {
      summary: summary.portable(),
      references: this.references.take(),
      names: this.names.take(),
      summedPreallocation: [...coverage.summedPreallocation],
    };
  }
}

/** The leaf, if at least one copy was read and all of those are the same. */
function commonBytes(batch: LeafBatch, index: number, nodeSize: number): Uint8Array | undefined {
  const at = batch.places[index]! * nodeSize;
  let common: Uint8Array | undefined;
  for (let copy = 0; copy < MOST_COPIES; copy++) {
    if ((batch.marks[index]! & (1 << copy)) === 0) continue;
    const bytes = batch.copies[copy]!.subarray(at, at + nodeSize);
    if (common && !sameBytes(common, bytes)) return undefined;
    common ??= bytes;
  }
  return common;
}

function continuesRun({ slots, marks }: LeafBatch, index: number): boolean {
  if (index === slots.length || slots[index] !== slots[index - 1]! + 1) return false;
  return ((marks[index - 1]! | marks[index]!) & Mark.SHARED) === 0;
}
