/** The names in a directory, from whichever of their three records survive. */
import { bytesOf, percentEncode, type ByteString } from "../base/byte-string.ts";
import { viewOf } from "../base/bytes.ts";
import { addTo } from "../base/collections.ts";
import { rawCrc32c } from "../ondisk/crc32c.ts";
import {
  dirEntries,
  dirEntry,
  FileType,
  inodeItem,
  MAX_NAME_LENGTH,
} from "../ondisk/file-items.ts";
import { key, keysOf, KeyType, rangeHolds, rangesOverlap, type KeyRange } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { Doubt } from "../volume/checked-block.ts";
import type { Tree } from "../volume/tree.ts";
import type { AgreedNames } from "./agreed-names.ts";
import { isInodeNumber } from "./inode-set.ts";
import { linksIn, type Link } from "../ondisk/links.ts";
import { Verdict, type Caveat } from "./verdict.ts";

const SLASH = 0x2f;
const DOT = 0x2e;
const LONGEST_EXTENSION = 12;

/** One name in a folder. It is unique there, and safe as part of a path. */
export interface Child {
  readonly name: ByteString;
  /** An inode, or a subvolume's id. */
  readonly target: number;
  readonly isSubvolume: boolean;
  /** A FileType; UNKNOWN if no directory entry states one. */
  readonly type: number;
  readonly caveats?: readonly Caveat[];
}

export interface TakenNames {
  has(name: ByteString): boolean;
  add(name: ByteString): void;
}

/** One record of a name. */
export interface Statement {
  readonly link: Link;
  readonly doubt: Doubt | undefined;
}

/**
 * Whether a directory's DIR_INDEX items alone can be trusted: they agree with its DIR_ITEMs and its
 * size, and each name is safe and unique. Needs no memory for the names.
 */
export function isSoundFolder(tree: Tree, folder: number): boolean {
  let sizeLeft = NaN;
  let balance = 0;
  const cursor = tree.items(keysOf(folder, KeyType.INODE_ITEM, KeyType.DIR_INDEX));
  while (cursor.next()) {
    const { item } = cursor;
    const { view, type } = item;
    if (type === KeyType.INODE_ITEM) sizeLeft = inodeItem.size.get(view, item.at);
    if (type !== KeyType.DIR_ITEM && type !== KeyType.DIR_INDEX) continue;
    if (cursor.suspect || repeatsName(item)) return false;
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
  return sizeLeft === 0 && balance === 0 && cursor.gaps.length === 0;
}

/** In the order of their creation, which is close to that of their inodes and data on disk. */
export function* soundChildren(tree: Tree, folder: number, verdict: Verdict): Generator<Child> {
  const cursor = tree.items(keysOf(folder, KeyType.DIR_INDEX));
  while (cursor.next()) {
    const { view, at: start, end } = cursor.item;
    const { doubt } = cursor;
    verdict.addDoubt(doubt);
    const caveats = doubt && [new Verdict().add(doubt.kind, doubt.reason)];
    for (let at = start; at < end; at = dirEntries.next(view, at)) {
      yield {
        name: dirEntries.name(view, at).toString("latin1"),
        target: dirEntry.location.objectid.signed(view, at),
        isSubvolume: dirEntry.location.type.get(view, at) === KeyType.ROOT_ITEM,
        type: dirEntry.type.get(view, at),
        caveats,
      };
    }
  }
  // A failing disk can lose a leaf that it gave a moment ago.
  if (cursor.gaps.length > 0) verdict.add("names-lost");
}

/** Prepares a folder that is not sound for `pooledChildren`. */
export function findAgreedNames(tree: Tree, folder: number, agreed: AgreedNames): void {
  const cursor = tree.items(keysOf(folder, KeyType.DIR_ITEM, KeyType.DIR_INDEX));
  while (cursor.next()) {
    for (const { name, target, locationType, source } of entriesIn(cursor.item)) {
      const isPlain =
        locationType === KeyType.INODE_ITEM &&
        isInodeNumber(target) &&
        isSafeName(viewOf(name), 0, name.length);
      const isSure = isPlain && !cursor.suspect && !cursor.doubt;
      agreed.note(folder, name, isSure ? target : undefined, source === KeyType.DIR_INDEX);
    }
  }
}

/**
 * Every name that any record states, the best attested first. `references` are the records that lie
 * outside the directory, but for those of agreed names. `verdict` is the folder's own.
 */
export function* pooledChildren(
  tree: Tree,
  folder: number,
  agreed: AgreedNames,
  references: readonly Statement[],
  verdict: Verdict,
): Generator<Child> {
  const claims = new Map<string, Statement[]>();
  const record = (statement: Statement): void => {
    const { locationType, target, name } = statement.link;
    const fact = `${locationType === KeyType.ROOT_ITEM} ${target} ${name.toString("latin1")}`;
    addTo(claims, fact, statement);
  };
  references.forEach(record);
  let size: number | undefined;
  let namesSize = 0;
  const cursor = tree.items(keysOf(folder, KeyType.INODE_ITEM, KeyType.DIR_INDEX));
  while (cursor.next()) {
    const { item, doubt } = cursor;
    if (item.type === KeyType.INODE_ITEM && !doubt) size = inodeItem.size.get(item.view, item.at);
    for (const link of entriesIn(item)) {
      const { name, target, source, fileType } = link;
      verdict.addDoubt(doubt);
      if (agreed.targetOf(folder, name) !== target) {
        record({ link, doubt });
      } else if (source === KeyType.DIR_INDEX) {
        namesSize += 2 * name.length;
        yield { name: name.toString("latin1"), target, isSubvolume: false, type: fileType! };
      }
    }
  }

  const { gaps } = cursor;
  const ranked = [...claims.values()].sort((a, b) => weightOf(b) - weightOf(a));
  for (const [first] of ranked) namesSize += 2 * first!.link.name.length;
  const lacks = (type: number): boolean =>
    gaps.some((gap) => rangesOverlap(gap, keysOf(folder, type)));
  const mayLackNames = lacks(KeyType.DIR_ITEM) && lacks(KeyType.DIR_INDEX);
  if (size === undefined ? mayLackNames : namesSize < size) verdict.add("names-lost");

  const claimed = new Set<ByteString>();
  const taken: TakenNames = {
    has: (name) => claimed.has(name) || agreed.targetOf(folder, bytesOf(name)) !== undefined,
    add: (name) => claimed.add(name),
  };
  for (const statements of ranked) yield childOf(statements, gaps, taken);
}

/** Another name for a file, with a mark before its extension: "report~257.txt". */
export function markedName(name: ByteString, mark: string): ByteString {
  const dot = name.lastIndexOf(".");
  const extension = dot > 0 && name.length - dot <= LONGEST_EXTENSION ? name.slice(dot) : "";
  const tail = `~${mark}${extension}`;
  return (
    name.slice(0, Math.min(name.length - extension.length, MAX_NAME_LENGTH - tail.length)) + tail
  );
}

/** Takes `name` for a file, or a marked form of it if it is taken. */
export function claimName(name: ByteString, mark: string, taken: TakenNames): ByteString {
  let free = name;
  for (let count = 1; taken.has(free) || free.length > MAX_NAME_LENGTH; count++) {
    free = markedName(name, count === 1 ? mark : `${mark}-${count}`);
  }
  taken.add(free);
  return free;
}

function childOf(statements: Statement[], gaps: readonly KeyRange[], taken: TakenNames): Child {
  const { link } = statements[0]!;
  const verdict = new Verdict();
  const stated = link.name.toString("latin1");
  const name = claimName(safeName(stated), String(link.target), taken);
  if (name !== stated) verdict.add("renamed", "its own name is not valid, or is another file's");
  if (statements.every(({ doubt }) => doubt)) verdict.addDoubt(statements[0]!.doubt);
  if (statements.length === 1 && !gaps.some((gap) => mayHideRecord(gap, link))) {
    verdict.add("name-uncertain");
  }
  return {
    name,
    target: link.target,
    isSubvolume: link.locationType === KeyType.ROOT_ITEM,
    type: statements.find((each) => each.link.fileType)?.link.fileType ?? FileType.UNKNOWN,
    caveats: verdict.caveats,
  };
}

function entriesIn(item: ItemView): Link[] {
  return item.type === KeyType.DIR_ITEM || item.type === KeyType.DIR_INDEX ? linksIn(item) : [];
}

function mayHideRecord(gap: KeyRange, { directory, index }: Link): boolean {
  return (
    rangesOverlap(gap, keysOf(directory, KeyType.DIR_ITEM)) ||
    index === undefined ||
    rangeHolds(gap, key(directory, KeyType.DIR_INDEX, index))
  );
}

/** One record of the present outweighs all three from the past. */
function weightOf(statements: readonly Statement[]): number {
  return statements.reduce((sum, { doubt }) => sum + (doubt ? 1 : 4), 0);
}

/** Escapes what would let a name lead out of its folder. */
export function safeName(name: ByteString): ByteString {
  if (name === "") return "%";
  return percentEncode(name, name === "." || name === ".." ? /\./g : /[/\0]/g);
}

function isSafeName(view: DataView, start: number, end: number): boolean {
  let dots = 0;
  for (let at = start; at < end; at++) {
    const byte = view.getUint8(at);
    if (byte === 0 || byte === SLASH) return false;
    if (byte === DOT) dots++;
  }
  const length = end - start;
  return length <= MAX_NAME_LENGTH && (length > 2 || dots < length);
}

/** Equal names have equal hashes, so they would share an item. */
function repeatsName(item: ItemView): boolean {
  if (dirEntries.next(item.view, item.at) === item.end) return false;
  const names = linksIn(item).map((link) => link.name.toString("latin1"));
  return new Set(names).size < names.length;
}
