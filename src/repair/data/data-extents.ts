import { bisect } from "../../base/numbers.ts";
import type { InodeAddress } from "../../files/inode-set.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { BlockOwnership } from "../block-ownership.ts";
import type { Block } from "../blocks/block.ts";
import { NumberTable } from "../number-table.ts";
import { Refusal } from "../refusal.ts";
import { Recorded, type Survey } from "../survey.ts";
import { ReferenceColumn, type DataReferences } from "./data-references.ts";

const Extent = { GENERATION: 0, OWNER: 1, FIRST_USE: 2 } as const;

/** The data extents that the planned trees point at, by address, each with its uses. */
export class DataExtents {
  readonly references: DataReferences;
  private readonly extents = new NumberTable(Object.keys(Extent).length);
  private readonly leaves: readonly Block[];
  /** Rows of `references`, by address. A use is an index into this. */
  private readonly rows: Uint32Array;
  private readonly leafOfRow: Uint32Array;

  /** `generation` is the one being made. */
  constructor(
    survey: Survey,
    private readonly ownership: BlockOwnership,
    generation: number,
  ) {
    const { references } = survey;
    this.references = references;
    this.leaves = ownership.blocks.filter((block) => block.endReference > block.firstReference);
    this.leafOfRow = new Uint32Array(references.length);
    const rows = new Uint32Array(references.length);
    let count = 0;
    for (const [index, leaf] of this.leaves.entries()) {
      for (let row = leaf.firstReference; row < leaf.endReference; row++) {
        this.leafOfRow[row] = index;
        rows[count++] = row;
      }
    }
    this.rows = rows
      .subarray(0, count)
      .sort(
        (a, b) =>
          references.get(a, ReferenceColumn.START) - references.get(b, ReferenceColumn.START),
      );
    this.group(generation);
    this.inherit(survey.recorded, generation);
  }

  get count(): number {
    return this.extents.length;
  }

  start(extent: number): Logical {
    return this.references.get(this.rowOf(this.firstUse(extent)), ReferenceColumn.START);
  }

  length(extent: number): number {
    return this.references.get(this.rowOf(this.firstUse(extent)), ReferenceColumn.LENGTH);
  }

  end(extent: number): Logical {
    return this.start(extent) + this.length(extent);
  }

  generation(extent: number): number {
    return this.extents.get(extent, Extent.GENERATION);
  }

  /** The subvolume that the old extent tree charged under simple quotas, or 0. */
  recordedOwner(extent: number): number {
    return this.extents.get(extent, Extent.OWNER);
  }

  /** The first extent that ends after an address, or `count`. */
  firstAfter(address: Logical): number {
    return bisect(this.count, (each) => this.end(each) > address);
  }

  overlaps(start: Logical, end: Logical): boolean {
    const extent = this.firstAfter(start);
    return extent < this.count && this.start(extent) < end;
  }

  firstUse(extent: number): number {
    return extent < this.count ? this.extents.get(extent, Extent.FIRST_USE) : this.rows.length;
  }

  endUse(extent: number): number {
    return this.firstUse(extent + 1);
  }

  rowOf(use: number): number {
    return this.rows[use]!;
  }

  leafOf(use: number): Block {
    return this.leaves[this.leafOfRow[this.rows[use]!]!]!;
  }

  filesOf(extent: number): InodeAddress[] {
    const files = [];
    for (let use = this.firstUse(extent); use < this.endUse(extent); use++) {
      const inode = this.references.get(this.rowOf(use), ReferenceColumn.INODE);
      files.push(...this.ownership.filesOf(this.leafOf(use), inode));
    }
    return files;
  }

  private group(newest: number): void {
    const { extents, references, rows } = this;
    const disputed = new Set<number>();
    let extent = -1;
    for (let use = 0; use < rows.length; use++) {
      const start = references.get(rows[use]!, ReferenceColumn.START);
      const length = references.get(rows[use]!, ReferenceColumn.LENGTH);
      if (extent < 0 || start >= this.end(extent)) {
        extent = extents.addRow();
        extents.set(extent, Extent.GENERATION, newest);
        extents.set(extent, Extent.FIRST_USE, use);
      } else if (start !== this.start(extent) || length !== this.length(extent)) {
        disputed.add(extent);
      }
      const generation = Math.max(references.get(rows[use]!, ReferenceColumn.GENERATION), 1);
      if (generation < this.generation(extent)) extents.set(extent, Extent.GENERATION, generation);
    }
    const [first] = disputed;
    if (first === undefined) return;
    throw Refusal.over(
      [...disputed].flatMap((each) => this.filesOf(each)),
      `files disagree about the bounds of the data extent at ${this.start(first)}`,
    );
  }

  /** When an extent was made and who made it cannot be derived, so they are carried over. */
  private inherit(recorded: NumberTable, newest: number): void {
    for (let extent = 0, row = 0; extent < this.count; extent++) {
      const start = this.start(extent);
      while (row < recorded.length && recorded.get(row, Recorded.START) < start) row++;
      if (row === recorded.length || recorded.get(row, Recorded.START) !== start) continue;
      const generation = recorded.get(row, Recorded.GENERATION);
      if (generation > 0 && generation < newest) {
        this.extents.set(extent, Extent.GENERATION, generation);
      }
      this.extents.set(extent, Extent.OWNER, recorded.get(row, Recorded.OWNER));
    }
  }
}
