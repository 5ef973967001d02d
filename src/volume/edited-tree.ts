import { bisect } from "../base/numbers.ts";
import { buildLeaf, leafSpace } from "../ondisk/block-builder.ts";
import { ALL_KEYS, compareKeys, onlyKey, type Key, type KeyRange } from "../ondisk/key.ts";
import { HEADER_SIZE, ItemView, TreeBlock } from "../ondisk/tree-block.ts";
import type { Doubt } from "./checked-block.ts";
import { PROVEN, readRange, type Cursor, type Tree, type TreeItem, type Trust } from "./tree.ts";

export interface Edit {
  readonly key: Key;
  /** Undefined removes the item. */
  readonly data: Uint8Array | undefined;
  readonly trust: Trust;
}

/** A tree with items put in and taken out, in memory. Do not edit it while a cursor is in use. */
export class EditedTree implements Tree {
  readonly id: number;
  private readonly sorted: Edit[] = [];

  constructor(readonly base: Tree) {
    this.id = base.id;
  }

  get doubt(): Doubt | undefined {
    return this.base.doubt;
  }

  /** In key order. */
  get edits(): readonly Edit[] {
    return this.sorted;
  }

  /**
   * Adds an item or replaces it. `data` must be decodable as the key's type. What is made from an
   * item that was there, or from a guess, is no better known than that: pass its `trust`.
   */
  put(key: Key, data: Uint8Array, { doubt, suspect }: Trust = PROVEN): void {
    this.record({ key, data, trust: { doubt, suspect } });
  }

  remove(key: Key): void {
    this.record({ key, data: undefined, trust: PROVEN });
  }

  /** The item that an edit at this key builds on. There is none in a gap, which stays a gap. */
  editable(key: Key): TreeItem | undefined {
    return this.editableIn(onlyKey(key))[0];
  }

  /** As `editable`, for a range. The tree may be edited while they are gone through. */
  editableIn(range?: KeyRange): TreeItem[] {
    return readRange(this, range).readable;
  }

  items(range: KeyRange = ALL_KEYS): Cursor {
    const { sorted } = this;
    const end = bisect(sorted.length, (index) => compareKeys(sorted[index]!.key, range.last) > 0);
    const edits = sorted.slice(this.indexOf(range.first), end);
    const base = this.base.items(range);
    return edits.length === 0 ? base : new EditedCursor(base, edits);
  }

  private indexOf(key: Key): number {
    return bisect(this.sorted.length, (index) => compareKeys(this.sorted[index]!.key, key) >= 0);
  }

  private record(edit: Edit): void {
    const index = this.indexOf(edit.key);
    const present = this.sorted[index];
    this.sorted.splice(index, present && compareKeys(present.key, edit.key) === 0 ? 1 : 0, edit);
  }
}

export function emptyTree(id: number): Tree {
  const cursor = {
    ...PROVEN,
    next: () => false,
    item: new ItemView(),
    gaps: [],
    rangeDoubt: undefined,
  };
  return { id, items: () => cursor };
}

class EditedCursor implements Cursor {
  item: ItemView;
  private readonly editedItem = new ItemView();
  private trust = PROVEN;
  private nextEdit = 0;
  /** Whether the base cursor stands on an item that has not been given out yet. */
  private baseWaits = false;

  constructor(
    private readonly base: Cursor,
    private readonly edits: readonly Edit[],
  ) {
    this.item = this.editedItem;
  }

  get suspect(): boolean {
    return this.trust.suspect;
  }

  get doubt(): Doubt | undefined {
    return this.trust.doubt;
  }

  get gaps(): readonly KeyRange[] {
    return this.base.gaps;
  }

  get rangeDoubt(): Doubt | undefined {
    return this.base.rangeDoubt;
  }

  next(): boolean {
    for (;;) {
      this.baseWaits ||= this.base.next();
      const edit = this.edits[this.nextEdit];
      if (!edit && !this.baseWaits) return false;
      const order = !edit ? -1 : this.baseWaits ? compareKeys(this.base.item.key(), edit.key) : 1;
      if (order <= 0) this.baseWaits = false;
      if (!edit || order < 0) {
        this.item = this.base.item;
        this.trust = this.base;
        return true;
      }
      this.nextEdit++;
      if (edit.data) {
        this.item = this.editedItem.moveTo(leafOf(edit.key, edit.data), 0);
        this.trust = edit.trust;
        return true;
      }
    }
  }
}

/** Items are read in place in a leaf, so an edited one gets a leaf that is just large enough. */
function leafOf(key: Key, data: Uint8Array): TreeBlock {
  return new TreeBlock(buildLeaf(HEADER_SIZE + leafSpace(data.length), {}, [{ key, data }]));
}
