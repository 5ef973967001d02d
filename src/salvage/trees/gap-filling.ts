/** Fills what no proven block covers from other versions of the tree, each with its doubt. */
import { remembered } from "../../base/once.ts";
import { itemsOf, type Item } from "../../ondisk/block-builder.ts";
import { isWritten, neededLength, neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { isSubvolumeId, rangeHolds, TreeId, type KeyRange } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { stateAsOf, type Doubt } from "../../volume/checked-block.ts";
import type { FilledBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import type { Judge } from "./judge.ts";
import { KeyClaims } from "./key-claims.ts";
import type { Mosaic } from "./mosaic.ts";
import { addsUp, madeBy, unchangedSince } from "./old-file-items.ts";
import { versionsFor, type Version } from "./versions.ts";

const LATER: Doubt = { kind: "guess", reason: "it rests on a later version of a lost leaf" };
const REUSED: Doubt = {
  kind: "guess",
  reason: "it rests on an old leaf, and its space has been given to other data since",
};

/** Some of a leaf's items, for keys that it is the first to cover. */
interface Piece {
  readonly keys: KeyRange;
  readonly items: readonly Item[];
  readonly doubt: Doubt;
}

/** The other trees only account for space, and a patchwork of old accounts is worse than none. */
export function isWorthFilling(tree: number): boolean {
  return (
    isSubvolumeId(tree) || tree === TreeId.CSUM || tree === TreeId.ROOT || tree === TreeId.CHUNK
  );
}

/** Gives the keys that no whole leaf covers, where items may be missing whatever was put there. */
export function fillGaps(judge: Judge, lost: BlockPointer, mosaic: Mosaic): KeyRange[] {
  const { evidence } = judge;
  const doubts = new Map<number, Doubt>();
  const pieces = new KeyClaims<Piece>();
  const stillOpen = (keys: KeyRange): KeyRange[] =>
    mosaic.open(keys).flatMap((open) => pieces.openWithin(open));
  const later: Version[] = [];

  for (const version of versionsFor(judge, lost, stillOpen)) {
    const { leaf, keys, asOf } = version;
    const doubt = remembered(doubts, asOf, () => doubtAsOf(evidence, asOf));
    const open = stillOpen(keys);
    const [first] = open;
    if (!first) continue;
    const isWhole = rangeHolds(first, leaf.keys.first) && rangeHolds(first, leaf.keys.last);
    if (isWhole && !version.isLater) {
      mosaic.placeBlock(leaf, first, doubt);
      continue;
    }
    const items = itemsIn(evidence, leaf);
    const wanted = version.isLater ? unchangedSince(asOf, items, keys).flatMap(stillOpen) : open;
    for (const range of wanted) pieces.add({ keys: range, items: within(range, items), doubt });
    if (version.isLater) later.push(version);
  }
  // As a last resort, an inode as it was after it had changed again.
  for (const { leaf, asOf } of later) {
    for (const keys of stillOpen(leaf.keys)) {
      pieces.add({
        keys,
        items: within(keys, madeBy(asOf, itemsIn(evidence, leaf))),
        doubt: LATER,
      });
    }
  }

  const gaps = mosaic.open();
  if (isWorthFilling(lost.tree)) placePieces(pieces.all, mosaic, isSubvolumeId(lost.tree));
  return gaps;
}

/** Between two leaves there may have been no other at all. An inode that lacks nothing takes nothing. */
function placePieces(pieces: readonly Piece[], mosaic: Mosaic, holdsInodes: boolean): void {
  const current = holdsInodes ? mosaic.asTree() : undefined;
  const complete = new Map<bigint, boolean>();
  const isNeeded = ({ key: { objectid } }: Item): boolean =>
    !current || !remembered(complete, objectid, () => addsUp(current, objectid));
  for (const { keys, items, doubt } of pieces) {
    mosaic.placeItems(keys, items.filter(isNeeded), doubt);
  }
}

function doubtAsOf(evidence: Evidence, generation: number): Doubt {
  const { history, allocations } = evidence;
  const isReused = (item: ItemView): boolean =>
    pointsAtDisk(item) &&
    isWritten(item) &&
    !allocations().after(generation, neededStart(item), neededLength(item)).isEmpty;
  return {
    ...stateAsOf(generation, evidence.generation, history().timeOf(generation)),
    sharpen: (item) => (isReused(item) ? REUSED : undefined),
  };
}

function itemsIn(evidence: Evidence, found: FilledBlock): Item[] {
  const leaf = evidence.read(found);
  return leaf ? itemsOf(leaf) : [];
}

function within(range: KeyRange, items: readonly Item[]): Item[] {
  return items.filter(({ key }) => rangeHolds(range, key));
}
