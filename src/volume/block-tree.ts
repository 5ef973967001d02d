import { inodeItem } from "../ondisk/file-items.ts";
import {
  ALL_KEYS,
  compareKeys,
  compareKeysAt,
  diskKey,
  keyAfter,
  KeyType,
  rangeHolds,
  rangesOverlap,
  writeKey,
  type KeyRange,
} from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import { childPointer, rangeOf, type BlockPointer } from "./block-pointer.ts";
import type { BlockStore } from "./block-store.ts";
import type { CheckedBlock, Doubt } from "./checked-block.ts";
import type { Cursor, Tree } from "./tree.ts";

export interface TreeDoubts {
  /** Holds for every item of every subvolume, as when the root tree is not the newest. */
  readonly doubt?: Doubt;
  /** Holds for the inodes that changed in the generation that it is as of. */
  readonly lastChanges?: Doubt;
}

/** A tree made of blocks, whether they lie on disk or are virtual blocks. */
export class BlockTree implements Tree {
  readonly id: number;
  private readonly recent: RecentLeaf = { step: undefined, revision: 0 };

  constructor(
    private readonly blocks: BlockStore,
    readonly rootPointer: BlockPointer,
    private readonly given: TreeDoubts = {},
  ) {
    this.id = rootPointer.tree;
  }

  get doubt(): Doubt | undefined {
    const read = this.blocks.read(this.rootPointer);
    return (read.ok && !read.block.doubt?.keys && read.block.doubt) || this.given.doubt;
  }

  items(range: KeyRange = ALL_KEYS): Cursor {
    return new BlockCursor(this.blocks, this.rootPointer, range, this.given, this.recent);
  }
}

/** One block on the way down, with the slots of it that are left to visit. */
interface Step {
  readonly pointer: BlockPointer;
  readonly block: CheckedBlock;
  readonly doubt: Doubt | undefined;
  readonly end: number;
  next: number;
}

/** The last leaf that was reached by a way without doubts or gaps. The next search is likely to end there. */
interface RecentLeaf {
  step: Step | undefined;
  /** That of the corrected blocks at the time. */
  revision: number;
}

/** The ends of the range that was last searched for, as they would be on disk. */
const firstKey = new DataView(new ArrayBuffer(diskKey.byteLength));
const lastKey = new DataView(new ArrayBuffer(diskKey.byteLength));
const STEPS_BEFORE_SEARCH = 4;
let encoded: KeyRange | undefined;

class BlockCursor implements Cursor {
  readonly item = new ItemView();
  readonly gaps: KeyRange[] = [];
  rangeDoubt: Doubt | undefined;
  private path: Step[] = [];
  /** Whether a key beyond the range has been seen where it lies, and not just in a node. */
  private hasSeenEnd = false;
  private revision = 0;

  constructor(
    private readonly blocks: BlockStore,
    private readonly rootPointer: BlockPointer,
    private range: KeyRange,
    private readonly given: TreeDoubts,
    private readonly recent: RecentLeaf,
  ) {
    if (!this.startsInRecentLeaf()) this.seek();
  }

  get suspect(): boolean {
    const { problems } = this.path.at(-1)!.block;
    if (problems.length === 0) return false;
    const key = this.item.key();
    return problems.some(({ place }) => place.key && compareKeys(place.key, key) === 0);
  }

  get doubt(): Doubt | undefined {
    const doubt = this.path.at(-1)?.doubt;
    const { item } = this;
    if (doubt && (!doubt.keys || rangeHolds(doubt.keys, item.key()))) {
      return doubt.sharpen?.(item) ?? doubt;
    }
    const { lastChanges } = this.given;
    if (!lastChanges || item.type !== KeyType.INODE_ITEM) return undefined;
    return inodeItem.transid.get(item.view, item.at) >= lastChanges.asOf! ? lastChanges : undefined;
  }

  next(): boolean {
    const { path } = this;
    while (path.length > 0) {
      const step = path[path.length - 1]!;
      if (step.next >= step.end) {
        path.pop();
        this.leave(step);
      } else if (step.block.isLeaf) {
        this.item.moveTo(step.block, step.next++);
        return true;
      } else {
        this.enter(childPointer(step.pointer, step.block, step.next++), step.doubt);
      }
      if (this.revision !== this.blocks.corrected.revision) this.seek();
    }
    return false;
  }

  /** If that leaf holds the whole range and a key beyond it, the way down would show nothing else. */
  private startsInRecentLeaf(): boolean {
    const { blocks } = this;
    const { step, revision } = this.recent;
    if (!step) return false;
    const { pointer, block } = step;
    encode(this.range);
    const holdsRange =
      compareKeysAt(block.view, block.slotAt(0), firstKey, 0) <= 0 &&
      compareKeysAt(block.view, block.slotAt(block.count - 1), lastKey, 0) > 0;
    if (!holdsRange || revision !== blocks.corrected.revision) return false;
    const next = block.search(firstKey);
    const end = endFrom(block, next);
    const read = blocks.read(pointer);
    if (!read.ok || read.block !== block) return false;
    this.path = [{ pointer, block, doubt: undefined, next, end }];
    this.revision = revision;
    return true;
  }

  /** Goes down from the root block: at first, and again when a node on the path may have been corrected. */
  private seek(): void {
    if (this.item.leaf.count > 0) this.range = { ...this.range, first: keyAfter(this.item.key()) };
    while (this.gaps.length > 0 && rangesOverlap(this.gaps.at(-1)!, this.range)) this.gaps.pop();
    this.path.length = 0;
    this.hasSeenEnd = false;
    this.enter(this.rootPointer, this.given.doubt);
    this.revision = this.blocks.corrected.revision;
  }

  /** A key in a node that is too high hides the start of its child, and only that child shows it. */
  private leave({ pointer, block, end }: Step): void {
    if (this.hasSeenEnd || end >= block.count) return;
    this.hasSeenEnd = true;
    if (!block.isLeaf) this.blocks.confirm(childPointer(pointer, block, end));
  }

  private enter(pointer: BlockPointer, inherited: Doubt | undefined): void {
    const read = this.blocks.read(pointer);
    if (!read.ok) {
      this.gaps.push(rangeOf(pointer));
      return;
    }
    const { block } = read;
    for (const gap of block.gaps) {
      if (rangesOverlap(gap, this.range)) this.gaps.push(gap);
    }
    encode(this.range);
    // In a node, the child that holds a key is the last one that does not start after it.
    const next = block.isLeaf
      ? block.search(firstKey)
      : Math.max(slotsUpTo(block, firstKey) - 1, 0);
    const doubt = nestedDoubt(inherited, block.doubt);
    const isNews = doubt && (doubt === block.doubt || !this.rangeDoubt);
    if (isNews && (!doubt.keys || rangesOverlap(doubt.keys, this.range))) this.rangeDoubt = doubt;
    const step = { pointer, block, doubt, next, end: endFrom(block, next) };
    this.path.push(step);
    if (block.isLeaf && block.count > 0 && this.path.every(isPlain)) {
      this.recent.step = step;
      this.recent.revision = this.revision;
    }
  }
}

function isPlain({ block, doubt }: Step): boolean {
  return !doubt && block.gaps.length === 0 && block.problems.length === 0;
}

/** The inner one says more, unless it is about some keys only. */
function nestedDoubt(outer: Doubt | undefined, inner: Doubt | undefined): Doubt | undefined {
  if (!outer || !inner?.keys) return inner ?? outer;
  return outer.keys ? { ...inner, keys: undefined } : outer;
}

function encode(range: KeyRange): void {
  if (encoded === range) return;
  encoded = range;
  writeKey(firstKey, 0, range.first);
  writeKey(lastKey, 0, range.last);
}

/** Most ranges are a few items long, and end sooner by steps than by a search. */
function endFrom(block: CheckedBlock, start: number): number {
  for (let slot = start; slot < start + STEPS_BEFORE_SEARCH; slot++) {
    if (slot >= block.count || compareKeysAt(block.view, block.slotAt(slot), lastKey, 0) > 0) {
      return slot;
    }
  }
  return slotsUpTo(block, lastKey);
}

function slotsUpTo(block: CheckedBlock, key: DataView): number {
  const slot = block.search(key);
  const isThere = slot < block.count && compareKeysAt(block.view, block.slotAt(slot), key, 0) === 0;
  return isThere ? slot + 1 : slot;
}
