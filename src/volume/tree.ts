import { onlyKey, type Key, type KeyRange } from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import type { Doubt } from "./checked-block.ts";

/** Items in key order, wherever they come from: the disk, the log, a scan or planned edits. */
export interface Tree {
  readonly id: number;
  /**
   * With `keepsNoLeaf`, an item's bytes may last only until the cursor moves, which saves copying
   * them. Only one such pass can be under way.
   */
  items(range?: KeyRange, keepsNoLeaf?: boolean): Cursor;
}

/** `for (const cursor = tree.items(range); cursor.next(); ) use(cursor.item)` */
export interface Cursor {
  /** Moves to the next item, or returns false at the end. */
  next(): boolean;
  /** Can be decoded. The view moves with the cursor, but its leaf's bytes never change. */
  readonly item: ItemView;
  /** Whether the tree-checker objects to a value in the current item. */
  readonly suspect: boolean;
  /** Set if the current item may not be what the filesystem last held. */
  readonly doubt: Doubt | undefined;
  /** The parts of the range that could not be read; complete up to the current item. */
  readonly gaps: readonly KeyRange[];
}

export function findItem(tree: Tree, key: Key): ItemView | undefined {
  const cursor = tree.items(onlyKey(key));
  return cursor.next() ? cursor.item : undefined;
}

/** Each item in a view of its own. For small trees and ranges; hot loops use a cursor. */
export function* eachItem(tree: Tree, range?: KeyRange): Generator<ItemView> {
  for (const cursor = tree.items(range); cursor.next();) {
    yield new ItemView().moveTo(cursor.item.leaf, cursor.item.slot);
  }
}
