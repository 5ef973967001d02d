/** The keys of a leaf, from their order, their items' content and the items that refer to them. */
import { sameBytes } from "../../base/bytes.ts";
import type { Problem } from "../../checker/catalogue.ts";
import { SYNOLOGY } from "../../checker/vendor-marks.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { endInFile } from "../../ondisk/file-extents.ts";
import { dirEntries } from "../../ondisk/file-items.ts";
import { extrefHash, nameHash } from "../../ondisk/key-hashes.ts";
import { compareKeys, diskKey, KeyType, rangeHolds, type Key } from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { rangeOf } from "../../volume/block-pointer.ts";
import { flipsOf, soleBest } from "./bits.ts";
import { slotsOf, type BlockEdit } from "./block-edit.ts";
import { Support, type ItemCrossCheck } from "./item-cross-check.ts";
import { areOneBitApart } from "./mismatches.ts";
import { noteOrder, reorderSlots } from "./slots.ts";

/** What the tree-checker says when a key is wrong. A wrong type also makes an item undecodable. */
const SIGNS: ReadonlySet<Problem["id"]> = new Set([
  "key-order",
  "key-type-unknown",
  "key-misplaced",
  "key-invalid",
  "item-without-inode",
  "item-size",
  "record-overrun",
  "file-extent-type",
  "backref-type",
]);

/** A leaf with more wrong keys than this is not the work of a few flipped bits. */
const MOST_TRIES = 24;
/** A wrong key shows in its own slot or the next, and so many slots on either side are judged. */
const REACH = 2;
const NO_DATA = new Uint8Array();

interface Proposal {
  readonly slot: number;
  readonly key: Key;
  readonly standing: Support;
  readonly isFlip: boolean;
  /** How many objections remain nearby. */
  readonly flaws: number;
}

export function correctKeys(edit: BlockEdit, crossCheck: ItemCrossCheck): void {
  if (edit.verdict.problems.some(({ id }) => id === "key-order")) {
    dropRepeats(edit);
    unswap(edit, crossCheck);
  }
  const tried = new Set<number>();
  while (tried.size < MOST_TRIES) {
    const troubled = troubledSlots(edit).find((slot) => !tried.has(slot));
    if (troubled === undefined) return;
    tried.add(troubled);
    const best = soleBest(proposalsNear(edit, crossCheck, troubled), scoreOf);
    if (!best) continue;
    edit.correctKey("key-wrong", best.slot, best.key);
    if (best.standing !== Support.CONFIRMED) {
      edit.guess("one bit of a key was flipped back, and nothing confirms the result", best.slot);
    }
  }
}

/** The standing of the item in `slot` under a key, which must also suit it and its neighbours. */
export function standingUnder(
  edit: BlockEdit,
  crossCheck: ItemCrossCheck,
  slot: number,
  key: Key,
): Support {
  const item = edit.itemIn(slot);
  if (!item || !fitsOrder(edit, slot, key)) return Support.CONTRADICTED;
  const candidate = { key, data: item.data };
  if (edit.flawsOf(candidate) > 0) return Support.CONTRADICTED;
  return crossCheck.standingOf(viewOfItem(edit, candidate), slot);
}

function troubledSlots({ block, verdict, pointer }: BlockEdit): number[] {
  const slots = verdict.problems.filter(({ id }) => SIGNS.has(id)).map(({ place }) => place.slot!);
  const last = block.count - 1;
  if (last > 0 && !rangeHolds(rangeOf(pointer), block.key(last))) slots.push(last);
  // The tree-checker lets a vendor's key types pass, and a flipped bit can make one of those.
  if (verdict.problems.some(({ id }) => id === "vendor-mark")) {
    const marked = slotsOf(block).filter((slot) => SYNOLOGY.keyTypes.has(block.key(slot).type));
    if (marked.length === 1) slots.push(...marked);
  }
  return slots;
}

function scoreOf({ standing, isFlip, flaws }: Proposal): number {
  return 4 * standing + 2 * Number(isFlip) + 1 / (1 + flaws);
}

/** Of two neighbours that are at odds, either may be the wrong one. */
function proposalsNear(edit: BlockEdit, crossCheck: ItemCrossCheck, troubled: number): Proposal[] {
  const { block, pointer } = edit;
  const near = (reach: number): number[] =>
    slotsOf(block).filter((slot) => Math.abs(slot - troubled) <= reach);
  const window = near(REACH);
  const judge = (changed?: number, key?: Key): readonly Problem[] =>
    edit.trial(
      window.map((slot) => ({
        key: slot === changed ? key! : block.key(slot),
        data: edit.itemIn(slot)?.data ?? NO_DATA,
      })),
    ).problems;
  const signsBefore = signsIn(judge());

  return near(1).flatMap((slot) => {
    const found = block.key(slot);
    const isStray = !rangeHolds(rangeOf(pointer), found) || SYNOLOGY.keyTypes.has(found.type);
    // The parent vouches for the first key.
    if (slot === 0 && pointer.from && compareKeys(found, rangeOf(pointer).first) === 0) return [];
    const mayBeGuessed =
      !SYNOLOGY.keyTypes.has(found.type) &&
      standingUnder(edit, crossCheck, slot, found) !== Support.CONFIRMED;

    return candidatesFor(edit, crossCheck, slot).flatMap((key): Proposal[] => {
      if (!rangeHolds(rangeOf(pointer), key) || !fitsOrder(edit, slot, key)) return [];
      const problems = judge(slot, key);
      if (signsIn(problems) >= signsBefore + Number(isStray)) return [];
      if (problems.some(({ place }) => place.slot === window.indexOf(slot))) return [];
      const standing = standingUnder(edit, crossCheck, slot, key);
      const isFlip = areOneBitApart(found, key);
      const least = isFlip && mayBeGuessed ? Support.UNKNOWN : Support.CONFIRMED;
      return standing < least ? [] : [{ slot, key, standing, isFlip, flaws: problems.length }];
    });
  });
}

function signsIn(problems: readonly Problem[]): number {
  return problems.filter(({ id }) => SIGNS.has(id)).length;
}

function fitsOrder({ block }: BlockEdit, slot: number, key: Key): boolean {
  return (
    (slot === 0 || compareKeys(block.key(slot - 1), key) < 0) &&
    (slot + 1 === block.count || compareKeys(key, block.key(slot + 1)) < 0)
  );
}

/** The keys that are one bit away, and those that the neighbours and the content suggest. */
function candidatesFor(edit: BlockEdit, crossCheck: ItemCrossCheck, slot: number): Key[] {
  const { block } = edit;
  const item = edit.itemIn(slot);
  if (!item) return [];
  const found = item.key;
  const keys: Key[] = [
    ...flipsOf(found.objectid, diskKey.objectid.byteLength).map((objectid) => ({
      ...found,
      objectid,
    })),
    ...flipsOf(found.type, diskKey.type.byteLength).map((type) => ({
      ...found,
      type: Number(type),
    })),
    ...flipsOf(found.offset, diskKey.offset.byteLength).map((offset) => ({ ...found, offset })),
  ];
  const neighbours = [slot - 1, slot, slot + 1].filter((each) => each >= 0 && each < block.count);
  for (const objectid of new Set(neighbours.map((each) => block.key(each).objectid))) {
    for (const type of Object.values(KeyType)) {
      const guess = { key: { objectid, type, offset: found.offset }, data: item.data };
      if (edit.flawsOf(guess) === Infinity) continue;
      const offsets = suggestedOffsets(edit, crossCheck, slot, viewOfItem(edit, guess));
      keys.push(guess.key, ...offsets.map((offset) => ({ ...guess.key, offset: BigInt(offset) })));
    }
  }
  const distinct = new Map(keys.map((key) => [`${key.objectid} ${key.type} ${key.offset}`, key]));
  return [...distinct.values()].filter((key) => compareKeys(key, found) !== 0);
}

function suggestedOffsets(
  { block, verdict }: BlockEdit,
  crossCheck: ItemCrossCheck,
  slot: number,
  item: ItemView,
): number[] {
  const [link] = linksIn(item);
  switch (item.type) {
    case KeyType.INODE_ITEM:
      return [0];
    case KeyType.INODE_REF:
      return slotsOf(block)
        .map((each) => new ItemView().moveTo(block, each))
        .flatMap(({ type, offset, objectid }) =>
          type === KeyType.INODE_REF ? [offset, objectid] : [],
        )
        .filter((directory) => Number.isSafeInteger(directory) && directory > 0);
    case KeyType.INODE_EXTREF:
      return [extrefHash(link!.directory, link!.name)];
    case KeyType.XATTR_ITEM:
    case KeyType.DIR_ITEM:
      return [nameHash(dirEntries.name(item.view, item.at))];
    case KeyType.DIR_INDEX:
      return crossCheck
        .counterpartsOf(link!)
        .map(({ index }) => index!)
        .filter(Number.isSafeInteger);
    case KeyType.EXTENT_DATA: {
      const isAfterExtent =
        slot > 0 && block.key(slot - 1).type === item.type && !verdict.unusable.has(slot - 1);
      const start = isAfterExtent ? endInFile(new ItemView().moveTo(block, slot - 1)) : 0;
      return [0, start].filter(Number.isSafeInteger);
    }
    default:
      return [];
  }
}

/** An item that is there twice, byte for byte. */
function dropRepeats(edit: BlockEdit): void {
  const items = packedItems(edit);
  const isRepeat = ({ key, data }: Item, slot: number): boolean =>
    slot > 0 &&
    compareKeys(items![slot - 1]!.key, key) === 0 &&
    sameBytes(items![slot - 1]!.data, data);
  if (!items?.some(isRepeat)) return;
  items.forEach((item, slot) => {
    const field = `the number of items with the key ${formatKey(item.key)}`;
    if (isRepeat(item, slot)) edit.note("key-wrong", { field, found: 2, expected: 1 }, slot);
  });
  edit.repack(items.filter((item, slot) => !isRepeat(item, slot)));
}

/** Keys may have changed places by themselves, or together with their items. */
function unswap(edit: BlockEdit, crossCheck: ItemCrossCheck): void {
  const items = packedItems(edit);
  if (!items) return;
  const order = slotsOf(edit.block).sort((a, b) => compareKeys(items[a]!.key, items[b]!.key));
  const moved = order.flatMap((from, to) => (from === to ? [] : [{ from, to }]));
  // A key that lands elsewhere for a flipped bit moves a whole run of slots by one.
  const isPairwise = moved.every(({ from, to }) => order[from] === to);
  if (moved.length === 0 || moved.length > MOST_TRIES || !isPairwise) return;

  const arrangements = [true, false].map((withData) => {
    const sorted = order.map((from, to) => ({
      key: items[from]!.key,
      data: items[withData ? from : to]!.data,
    }));
    return { withData, sorted, leaf: edit.trial(sorted) };
  });
  const chosen = arrangements.find(({ leaf }) => {
    if (leaf.problems.length > 0) return false;
    const standings = moved.map(({ to }) =>
      crossCheck.standingOf(new ItemView().moveTo(leaf, to), order[to]),
    );
    // Two neighbours also look swapped when a bit of one has flipped, so they need witnesses.
    const least = moved[1]!.to - moved[0]!.to === 1 ? Support.CONFIRMED : Support.UNKNOWN;
    return standings.every((standing) => standing >= least);
  });
  if (chosen?.withData) {
    edit.repack(chosen.sorted);
    noteOrder(edit, order);
  } else if (chosen) {
    reorderSlots(edit, order, diskKey.byteLength);
  }
}

/** Undefined unless every item is where it belongs. */
function packedItems(edit: BlockEdit): Item[] | undefined {
  if (edit.verdict.problems.some(({ id }) => id === "item-position")) return undefined;
  return slotsOf(edit.block).map((slot) => edit.itemIn(slot)!);
}

function viewOfItem(edit: BlockEdit, item: Item): ItemView {
  return new ItemView().moveTo(edit.trial([item]), 0);
}
