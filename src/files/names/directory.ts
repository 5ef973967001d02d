/** The names in a directory whose records agree: read in place, with no memory for them. */
import type { ByteString } from "../../base/byte-string.ts";
import { viewOf } from "../../base/bytes.ts";
import { rawCrc32c } from "../../ondisk/crc32c.ts";
import { dirEntries, dirEntry, FIRST_DIR_INDEX, inodeItem } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, type KeyRange } from "../../ondisk/key.ts";
import { isSameName, linksIn } from "../../ondisk/links.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import { lookUp, type Tree, type Trust } from "../../volume/tree.ts";
import { caveatOf, type Caveat } from "../verdict.ts";
import { isSafeName } from "./safe-names.ts";
import { ask, isSubvolumeLink, standsApart, type Statement } from "./statements.ts";

/** A name's cookie is its DIR_INDEX. Those that lack a usable one are counted from here. */
export const FIRST_EXTRA_COOKIE = 2 ** 51;

/** One name in a directory. It is unique there, and safe as part of a path. */
export interface Child {
  readonly name: ByteString;
  /** An inode, or a subvolume's id. */
  readonly target: number;
  readonly isSubvolume: boolean;
  /** A FileType; UNKNOWN if no directory entry states one. */
  readonly type: number;
  /** Rises through a listing, which can be taken up again after it. */
  readonly cookie: number;
  readonly caveats?: readonly Caveat[];
}

/** A name of an inode. */
export interface PlacedName {
  readonly directory: number;
  readonly child: Child;
}

/**
 * Whether a directory's DIR_INDEX items alone can be trusted: they agree with its DIR_ITEMs and its
 * size, each name is safe and unique, and no stand-in may lack one.
 */
export function isSoundDirectory(tree: Tree, directory: number): boolean {
  let sizeLeft = NaN;
  let balance = 0;
  const cursor = tree.items(keysOf(directory, KeyType.INODE_ITEM, KeyType.DIR_INDEX));
  while (cursor.next()) {
    const { item } = cursor;
    const { view, type } = item;
    if (cursor.doubt && standsApart(tree, cursor.doubt)) return false;
    if (type === KeyType.INODE_ITEM) sizeLeft = inodeItem.size.get(view, item.at);
    if (type !== KeyType.DIR_ITEM && type !== KeyType.DIR_INDEX) continue;
    if (cursor.suspect || !isPlainEntry(item)) return false;
    for (let at = item.at; at < item.end; at = dirEntries.next(view, at)) {
      const start = at + dirEntries.headerSize;
      const end = start + dirEntries.nameLength(view, at);
      if (!isSafeName(view, start, end)) return false;
      const location = rawCrc32c(0, view, at, at + dirEntry.location.offset.start);
      const fact = rawCrc32c(location, view, start, end);
      balance = (type === KeyType.DIR_ITEM ? balance + fact : balance - fact) | 0;
      sizeLeft -= end - start;
    }
  }
  const isWhole = cursor.gaps.length === 0 && !standsApart(tree, cursor.rangeDoubt);
  return sizeLeft === 0 && balance === 0 && isWhole;
}

/** A DIR_INDEX has one name. Equal names have equal hashes, so they would share a DIR_ITEM. */
export function isPlainEntry(item: ItemView): boolean {
  const isSingle = dirEntries.next(item.view, item.at) === item.end;
  if (item.type === KeyType.DIR_INDEX) {
    return isSingle && item.offset >= FIRST_DIR_INDEX && item.offset < FIRST_EXTRA_COOKIE;
  }
  if (isSingle) return true;
  const names = linksIn(item).map((link) => link.name.toString("latin1"));
  return new Set(names).size === names.length;
}

/** The DIR_INDEX items after a cookie. Their order is close to that of their inodes and data on disk. */
export function indexesAfter(directory: number, cookie: number): KeyRange {
  const { last } = keysOf(directory, KeyType.DIR_INDEX);
  return { first: key(directory, KeyType.DIR_INDEX, cookie + 1), last };
}

export function childIn({ view, at, offset }: ItemView, doubt: Doubt | undefined): Child {
  return {
    name: dirEntries.nameString(view, at),
    target: dirEntry.location.objectid.signed(view, at),
    isSubvolume: dirEntry.location.type.get(view, at) === KeyType.ROOT_ITEM,
    type: dirEntry.type.get(view, at),
    cookie: offset,
    caveats: doubt && [caveatOf(doubt)],
  };
}

/**
 * The child that a DIR_ITEM's record names, if the target's reference and the DIR_INDEX bear it
 * out. Such a name wins any vote, so the rest of the directory need not be read. `nested` are the
 * references of subvolumes.
 */
export function attestedChild(
  tree: Tree,
  item: Statement,
  nested: (id: number) => Statement | undefined,
): Child | undefined {
  const isSure = (trust: Trust): boolean => !trust.suspect && !standsApart(tree, trust.doubt);
  const { directory, name, target } = item.link;
  if (!isSure(item) || !isSafeName(viewOf(name), 0, name.length)) return undefined;
  const reference = isSubvolumeLink(item.link) ? nested(target) : ask(tree, "reference", item.link);
  if (typeof reference !== "object" || !isSure(reference)) return undefined;
  if (!isSameName(reference.link, item.link) || !Number.isSafeInteger(reference.link.index)) return;
  const index = lookUp(tree, key(directory, KeyType.DIR_INDEX, reference.link.index!));
  if (index.state !== "found" || !isSure(index.value) || !isPlainEntry(index.value)) return;
  const child = childIn(index.value, index.value.doubt);
  const isSame = child.target === target && child.isSubvolume === isSubvolumeLink(item.link);
  return isSame && child.name === name.toString("latin1") ? child : undefined;
}
