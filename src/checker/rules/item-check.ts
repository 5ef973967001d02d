import { WIDE } from "../../base/numbers.ts";
import { diskKey, ObjectId, unsigned } from "../../ondisk/key.ts";
import type { U64 } from "../../ondisk/layout.ts";
import { superblockLayout, type Superblock } from "../../ondisk/superblock.ts";
import { ItemView, MAX_LEVELS } from "../../ondisk/tree-block.ts";
import type { FactsOf, ProblemId, Report } from "../catalogue.ts";
import type { FieldMismatch, Value } from "../problem-kind.ts";
import type { FlagSet } from "./flag-set.ts";

/** The problems that name a field, what it holds and what it should. */
export type FieldProblemId = {
  [Id in ProblemId]: FactsOf<Id> extends FieldMismatch
    ? FieldMismatch extends FactsOf<Id>
      ? Id
      : never
    : never;
}[ProblemId];

/** The invariant of one type of item. The item can be decoded, and lies in a tree that it suits. */
export type Rule = (item: ItemView, check: ItemCheck) => void;

/** Whether a signed object id is that of an ordinary inode. */
export function isOrdinaryObjectId(id: number): boolean {
  return id >= ObjectId.FIRST_FREE || id <= ObjectId.LAST_FREE;
}

/**
 * What rules are written with: the demands that many of them make of the current item, and the
 * little that they know of the items before it. One serves a whole leaf.
 */
export class ItemCheck {
  readonly item = new ItemView();
  /** Of the slot before; undefined if there is none, or if its key cannot be trusted. */
  previousObjectid: number | undefined;
  /** How often each of a vendor's marks was seen. */
  vendorMarks: Map<string, number> | undefined;
  private readonly sectorMask: number;
  private readonly features: number;
  private rangeKind = -1;
  private rangeOwner = WIDE;
  private rangeEnd = WIDE;

  constructor(
    readonly superblock: Superblock,
    readonly newestGeneration: number,
    readonly report: Report,
  ) {
    this.sectorMask = superblock.sectorSize - 1;
    this.features = superblockLayout.incompatFlags.low(superblock.view, 0);
  }

  /** For the incompat features, which all lie in the low half. */
  hasFeature(feature: bigint): boolean {
    return (this.features & Number(feature)) !== 0;
  }

  wrong(id: FieldProblemId, field: string, found: Value, expected: Value): void {
    this.report(id, { field, found, expected });
  }

  /** Reports a 64-bit field of the structure at `at`, exactly. */
  wrongField(
    id: FieldProblemId,
    name: string,
    field: U64,
    expected: Value,
    at = this.item.at,
  ): void {
    this.wrong(id, name, field.read(this.item.view, at), expected);
  }

  wrongObjectid(expected: Value, id: FieldProblemId = "key-invalid"): void {
    this.wrongField(id, "the key's objectid", diskKey.objectid, expected, this.item.keyAt);
  }

  wrongOffset(expected: Value, id: FieldProblemId = "key-invalid"): void {
    this.wrongField(id, "the key's offset", diskKey.offset, expected, this.item.keyAt);
  }

  objectidIs(expected: number, id?: FieldProblemId): void {
    if (this.item.objectid !== expected) this.wrongObjectid(unsigned(expected), id);
  }

  offsetIs(expected: number, id?: FieldProblemId): void {
    if (this.item.offset !== expected) this.wrongOffset(expected, id);
  }

  fieldIs(id: FieldProblemId, name: string, field: U64, expected: number): void {
    if (field.get(this.item.view, this.item.at) === expected) return;
    this.wrongField(id, name, field, expected);
  }

  aligned(
    name: string,
    field: U64,
    at = this.item.at,
    id: FieldProblemId = "item-alignment",
  ): void {
    if ((field.low(this.item.view, at) & this.sectorMask) === 0) return;
    this.wrongField(id, name, field, `a multiple of ${this.superblock.sectorSize}`, at);
  }

  objectidAligned(id?: FieldProblemId): void {
    this.aligned("the key's objectid", diskKey.objectid, this.item.keyAt, id);
  }

  offsetAligned(id?: FieldProblemId): void {
    this.aligned("the key's offset", diskKey.offset, this.item.keyAt, id);
  }

  notInFuture(name: string, field: U64, id: FieldProblemId = "item-generation"): void {
    if (field.get(this.item.view, this.item.at) <= this.newestGeneration) return;
    this.wrongField(id, name, field, `at most ${this.newestGeneration}`);
  }

  isLevel(name: string, level: number): void {
    if (level >= MAX_LEVELS) this.wrong("item-level", name, level, `below ${MAX_LEVELS}`);
  }

  knownFlags(id: FieldProblemId, field: U64, flags: FlagSet): void {
    const { view, at } = this.item;
    if (flags.covers(field, view, at)) return;
    const found = field.read(view, at);
    const expected = found & (flags.known | flags.vendor);
    if (found & flags.vendor) this.vendorMark(flags.name);
    if (found !== expected) this.wrong(id, `the ${flags.name} field`, found, expected);
  }

  vendorMark(mark: string): void {
    this.vendorMarks ??= new Map();
    this.vendorMarks.set(mark, (this.vendorMarks.get(mark) ?? 0) + 1);
  }

  /** Among ranges of one kind (a key type) and one owner, each starts after the last one's end. */
  claimsRange(
    kind: number,
    owner: number,
    start: number,
    length: number,
    id: FieldProblemId = "item-overlap",
  ): void {
    if (kind === this.rangeKind && owner === this.rangeOwner && start < this.rangeEnd) {
      this.wrong(id, "the start", start, `at least ${this.rangeEnd}, where the one before ends`);
    }
    this.rangeKind = kind;
    this.rangeOwner = owner;
    this.rangeEnd = start + length;
  }
}
