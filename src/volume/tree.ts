import { onlyKey, type Key, type KeyRange } from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import type { Doubt } from "./checked-block.ts";

/** Items in key order, wherever they come from: the disk, the log, a scan or planned edits. */
export interface Tree {
  readonly id: number;
  /** Holds for the whole tree, as for one of an older commit. Its items still bear on each other. */
  readonly doubt?: Doubt;
  /** Where it differs from the blocks that it lies over. */
  readonly edits?: readonly { readonly key: Key }[];
  items(range?: KeyRange): Cursor;
}

/** How an item is known. */
export interface Trust {
  /** Set if it may not be what the filesystem last held. */
  readonly doubt: Doubt | undefined;
  /** Whether the tree-checker objects to a value in it. */
  readonly suspect: boolean;
}

export const PROVEN: Trust = { doubt: undefined, suspect: false };

export function isProven({ doubt, suspect }: Trust): boolean {
  return !doubt && !suspect;
}

/**
 * `for (const cursor = tree.items(range); cursor.next(); ) use(cursor.item)`. Its trust is that of
 * the current item.
 */
export interface Cursor extends Trust {
  /** Moves to the next item, or returns false at the end. */
  next(): boolean;
  /** Can be decoded. The view moves with the cursor, but its leaf's bytes never change. */
  readonly item: ItemView;
  /** The parts of the range that could not be read; complete up to the current item. */
  readonly gaps: readonly KeyRange[];
  /** Set if a stand-in covers some of the range so far, which may then lack items without a gap. */
  readonly rangeDoubt: Doubt | undefined;
}

/** An item that can be kept, with how it is known. */
export class TreeItem extends ItemView implements Trust {
  readonly doubt: Doubt | undefined;
  readonly suspect: boolean;

  constructor({ item, doubt, suspect }: Cursor) {
    super();
    this.moveTo(item.leaf, item.slot);
    this.doubt = doubt;
    this.suspect = suspect;
  }
}

export type Lookup<Value> =
  | { readonly state: "found"; readonly value: Value }
  /** With a doubt, it is a stand-in that lacks it. */
  | { readonly state: "absent"; readonly doubt: Doubt | undefined }
  /** The place where it would be cannot be read. */
  | { readonly state: "lost" };

export const ABSENT = { state: "absent", doubt: undefined } as const;
export const LOST = { state: "lost" } as const;

/** The item with a key, or the first that can be read in a range. */
export function lookUp(tree: Tree, keys: Key | KeyRange): Lookup<TreeItem> {
  const cursor = tree.items("first" in keys ? keys : onlyKey(keys));
  return cursor.next() ? { state: "found", value: new TreeItem(cursor) } : missIn(cursor);
}

/** What it means that a cursor has run out without the wanted item. */
export function missIn({ gaps, rangeDoubt }: Cursor): Lookup<never> {
  return gaps.length > 0 ? LOST : { state: "absent", doubt: rangeDoubt };
}

export interface RangeRead extends Pick<Cursor, "gaps" | "rangeDoubt"> {
  /** All of the range's items only if there are no gaps. */
  readonly readable: TreeItem[];
}

/** For small trees and ranges; hot loops use a cursor. */
export function readRange(tree: Tree, range?: KeyRange): RangeRead {
  const readable = [];
  const cursor = tree.items(range);
  while (cursor.next()) readable.push(new TreeItem(cursor));
  return { readable, gaps: cursor.gaps, rangeDoubt: cursor.rangeDoubt };
}

/** The doubt about what a lookup has found, or about its absence. */
export function doubtOf(lookup: Lookup<Trust>): Doubt | undefined {
  if (lookup.state === "lost") return undefined;
  return lookup.state === "found" ? lookup.value.doubt : lookup.doubt;
}
