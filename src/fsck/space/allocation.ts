import { IntervalSet } from "../../base/interval-set.ts";
import { NumberMap } from "../../base/number-map.ts";
import { problem, type Problem } from "../../checker/catalogue.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { BackrefReader } from "../../ondisk/back-references.ts";
import { BlockGroupFlag, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { ExtentFlag, extentItem, isDataExtent, isExtentItem } from "../../ondisk/extent-items.ts";
import { KeyType } from "../../ondisk/key.ts";
import { ItemView, type Transient, type TransientItem } from "../../ondisk/tree-block.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";
import { placeOf } from "../item-place.ts";

/** What the extent tree says is in use. It takes the tree's items in order, and checks their sums. */
export class Allocation {
  readonly used = new IntervalSet();
  readonly data = new IntervalSet();
  /** Addresses whose part of the extent tree cannot be read. */
  readonly unknown = new IntervalSet();
  readonly fullBackrefs = new Set<Logical>();
  /** The tree blocks that have more than one reference, and how many. */
  readonly sharedBlocks = new NumberMap();
  /** Without a block group tree, these lie among the extents. */
  readonly blockGroups: ItemView[] = [];
  readonly problems: Problem[] = [];
  /** The latest extent item, and the references that have been counted for it. */
  private extent = new ItemView<Transient>();
  private readonly item = new ItemView<Transient>();
  private isOpen = false;
  private counted = 0;
  private usedEnd = 0;
  private chunk: Chunk | undefined;

  constructor(
    private readonly volume: Volume,
    private readonly backrefs: BackrefReader,
  ) {}

  feedLeaf(leaf: Transient): void {
    for (let slot = 0; slot < leaf.count; slot++) this.feed(this.item.moveTo(leaf, slot));
  }

  private feed(item: TransientItem): void {
    const startsExtent = isExtentItem(item);
    if (startsExtent || item.objectid !== this.extent.objectid) this.finish();
    if (startsExtent) this.open(item);
    if (item.type === KeyType.BLOCK_GROUP_ITEM) this.blockGroups.push(item.lastingCopy());
    this.counted += this.backrefs.read(item);
    // Its keyed references may go on in the next leaf.
    if (this.isOpen && item.slot === item.leaf.count - 1) this.extent = this.extent.lastingCopy();
  }

  /** An extent's count is the sum of its inline and its keyed references. */
  finish(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    const { view, at } = this.extent;
    if (extentItem.refs.get(view, at) === this.counted) return;
    const facts = { found: extentItem.refs.read(view, at), expected: this.counted };
    this.problems.push(problem("extent-ref-count", facts, placeOf(this.extent)));
  }

  private open(item: TransientItem): void {
    this.extent.moveTo(item.leaf, item.slot);
    this.isOpen = true;
    this.counted = 0;
    const flags = extentItem.flags.low(item.view, item.at);
    const isSkinny = item.type === KeyType.METADATA_ITEM;
    const isData = isDataExtent(item);
    const start = item.objectid;
    const end = start + (isSkinny ? this.volume.superblock.nodeSize : item.offset);
    if (start < this.usedEnd) {
      this.problems.push(
        problem("extents-overlap", { start, previousEnd: this.usedEnd }, placeOf(this.extent)),
      );
    }
    this.usedEnd = end;
    this.used.add(start, end);
    if (isData) this.data.add(start, end);
    else this.noteBlock(start, flags, extentItem.refs.get(item.view, item.at));
    this.checkPlacement(start, end, isData);
  }

  private noteBlock(address: Logical, flags: number, references: number): void {
    if (flags & ExtentFlag.FULL_BACKREF) this.fullBackrefs.add(address);
    if (references > 1) this.sharedBlocks.set(address, references);
  }

  /** An extent lies within one chunk of its own kind, and a tree block within one stripe. */
  private checkPlacement(start: Logical, end: Logical, isData: boolean): void {
    if (!this.chunk || start >= this.chunk.end) this.chunk = this.volume.chunks.find(start);
    const { chunk } = this;
    const kinds = isData ? BlockGroupFlag.DATA : BlockGroupFlag.METADATA | BlockGroupFlag.SYSTEM;
    if (!chunk || end > chunk.end || (chunk.flags & kinds) === 0) {
      const facts = { start, length: end - start, content: isData ? "data" : "metadata" };
      this.problems.push(problem("extent-placement", facts, placeOf(this.extent)));
    } else if (!isData && ((start - chunk.start) % STRIPE_LENGTH) + (end - start) > STRIPE_LENGTH) {
      this.problems.push(problem("block-crosses-stripe", { start }, placeOf(this.extent)));
    }
  }
}
