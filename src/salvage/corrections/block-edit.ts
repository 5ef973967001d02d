import { viewOf } from "../../base/bytes.ts";
import { problem, type FactsOf, type Problem, type ProblemId } from "../../checker/catalogue.ts";
import type { FieldProblemId } from "../../checker/rules/item-check.ts";
import { checkBlock, type BlockCheck } from "../../checker/tree-checker.ts";
import { buildLeaf, leafSpace, type Item } from "../../ondisk/block-builder.ts";
import { keysOf, writeKey, type Key } from "../../ondisk/key.ts";
import type { SmallInteger, U64 } from "../../ondisk/layout.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { blockHeader, HEADER_SIZE, TreeBlock } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { CheckedBlock, type BlockNotes, type Doubt } from "../../volume/checked-block.ts";
import { keyMismatch } from "./mismatches.ts";

export type IntegerField = SmallInteger | U64;

/** A new value for one field of the structure that starts at `at`. */
export interface FieldCorrection {
  /** As the user is to read it: "the name's length". */
  readonly name: string;
  readonly field: IntegerField;
  readonly at: number;
  readonly value: number | bigint;
}

/** A copy of a block on which corrections are made, with the account of them. */
export class BlockEdit {
  block: TreeBlock;
  readonly corrections: Problem[];
  private doubt: Doubt | undefined;
  private judged: BlockCheck | undefined;

  constructor(
    bytes: Uint8Array,
    readonly pointer: BlockPointer,
    readonly superblock: Superblock,
    private readonly earlier: Pick<BlockNotes, "gaps" | "doubt" | "corrections"> = {},
  ) {
    this.block = new TreeBlock(new Uint8Array(bytes));
    this.corrections = [...(earlier.corrections ?? [])];
    this.doubt = earlier.doubt;
  }

  get newCorrections(): Problem[] {
    return this.corrections.slice(this.earlier.corrections?.length ?? 0);
  }

  /** What the tree-checker says of the block as it now stands. */
  get verdict(): BlockCheck {
    return (this.judged ??= checkBlock(this.block, this.superblock));
  }

  /** Sets a field, and notes what it held. */
  correct(id: FieldProblemId, { name, field, at, value }: FieldCorrection, slot?: number): void {
    const found = field.read(this.block.view, at);
    this.change((view) => field.write(view, at, value));
    const expected = field.read(this.block.view, at);
    if (found !== expected) this.note(id, { field: name, found, expected }, slot);
  }

  correctKey(id: FieldProblemId, slot: number, key: Key): void {
    const found = this.block.key(slot);
    this.change((view) => writeKey(view, this.block.slotAt(slot), key));
    this.note(id, keyMismatch(found, key), slot);
  }

  /** Edits the bytes. The caller notes why. */
  change(edit: (view: DataView, bytes: Uint8Array) => void): void {
    const { bytes } = this.block;
    edit(viewOf(bytes), bytes);
    this.take(bytes);
  }

  /**
   * Packs a leaf anew. With an item put back it may outgrow the node size, which does no harm: a
   * corrected block is never written as it is.
   */
  repack(items: readonly Item[]): void {
    const size = Math.max(this.superblock.nodeSize, sizeFor(items));
    this.take(buildLeaf(size, blockHeader.read(this.block.view, 0), items));
  }

  note<Id extends ProblemId>(id: Id, facts: FactsOf<Id>, slot?: number): void {
    const key = slot === undefined ? undefined : this.block.key(slot);
    const { tree, address } = this.pointer;
    this.corrections.push(problem(id, facts, { tree, block: address, slot, key }));
  }

  /** Marks the items of one slot's object, or all items, as resting on a guess. */
  guess(reason: string, slot?: number): void {
    const isNarrow = slot !== undefined && !this.doubt;
    const keys = isNarrow ? keysOf(this.block.key(slot).objectid) : undefined;
    this.doubt = { kind: "guess", reason, keys };
  }

  /** Undefined if the slot's data does not lie within the leaf. */
  itemIn(slot: number): Item | undefined {
    const { block } = this;
    const at = block.itemAt(slot);
    const end = at + block.itemSize(slot);
    if (at < block.slotAt(slot + 1) || end > block.bytes.length) return undefined;
    return { key: block.key(slot), data: block.bytes.subarray(at, end) };
  }

  /** A leaf like this one that holds only `items`, on which to try out a candidate. */
  trial(items: readonly Item[]): CheckedBlock {
    const { owner, generation } = this.block;
    const bytes = buildLeaf(sizeFor(items), { owner, generation }, items);
    return CheckedBlock.check(bytes, this.superblock);
  }

  /** How many objections the tree-checker has to an item by itself; Infinity if it is undecodable. */
  flawsOf(item: Item): number {
    const { unusable, problems } = this.trial([item]);
    return unusable.size > 0 ? Infinity : problems.filter(({ place }) => place.slot === 0).length;
  }

  finish(): CheckedBlock {
    const { doubt, corrections } = this;
    const { gaps } = this.earlier;
    return new CheckedBlock(this.block.bytes, { ...this.verdict, gaps, doubt, corrections });
  }

  private take(bytes: Uint8Array): void {
    this.block = new TreeBlock(bytes);
    this.judged = undefined;
  }
}

export function slotsOf({ count }: TreeBlock): number[] {
  return Array.from({ length: count }, (_, slot) => slot);
}

function sizeFor(items: readonly Item[]): number {
  return items.reduce((size, { data }) => size + leafSpace(data.length), HEADER_SIZE);
}
