/** The lengths, counts and types within an item that say how to read the rest of it. */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { chunkItem, chunkStripe } from "../../ondisk/device-items.ts";
import { extentItem, firstInlineRef, inlineRef, inlineRefSize } from "../../ondisk/extent-items.ts";
import {
  dirEntry,
  ExtentType,
  fileExtent,
  INLINE_DATA_START,
  inodeExtref,
  InodeFlag,
  inodeItem,
  inodeRef,
} from "../../ondisk/file-items.ts";
import { KeyType } from "../../ondisk/key.ts";
import type { SmallInteger } from "../../ondisk/layout.ts";
import { rootRef } from "../../ondisk/root-items.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { flipsOf, isOneBitApart, soleBest } from "./bits.ts";
import type { BlockEdit, FieldCorrection } from "./block-edit.ts";
import type { ItemCrossCheck } from "./item-cross-check.ts";

interface RecordHeader {
  readonly byteLength: number;
  readonly nameLength: SmallInteger;
  readonly dataLength?: SmallInteger;
}

const RECORD_HEADERS: Partial<Record<number, RecordHeader>> = {
  [KeyType.INODE_REF]: inodeRef,
  [KeyType.INODE_EXTREF]: inodeExtref,
  [KeyType.XATTR_ITEM]: dirEntry,
  [KeyType.DIR_ITEM]: dirEntry,
  [KeyType.DIR_INDEX]: dirEntry,
  [KeyType.ROOT_REF]: rootRef,
  [KeyType.ROOT_BACKREF]: rootRef,
};

/** Changes one field of an item, if that leaves the tree-checker nothing to say about it. */
export function correctLengths(edit: BlockEdit, crossCheck: ItemCrossCheck): void {
  const { problems } = edit.verdict;
  const misplaced = problems.filter(({ id }) => id === "item-position");
  const slots = new Set(problems.map(({ place }) => place.slot));
  for (const slot of slots) {
    if (slot === undefined || misplaced.some(({ place }) => place.slot === slot)) continue;
    const item = edit.itemIn(slot);
    if (!item || edit.flawsOf(item) === 0) continue;
    const view = new ItemView().moveTo(edit.block, slot);
    const fitting = correctionsFor(view).filter(
      (correction) => edit.flawsOf(corrected(item, view.at, correction)) === 0,
    );
    const correction =
      view.type === KeyType.EXTENT_DATA && fitting.length > 1
        ? chooseExtentType(edit, view, fitting, crossCheck)
        : soleBest(fitting, (each) => Number(isFlip(view, each)));
    if (correction) edit.correct("length-wrong", correction, slot);
  }
}

function corrected(
  { key, data }: Item,
  start: number,
  { field, at, value }: FieldCorrection,
): Item {
  const copy = new Uint8Array(data);
  field.write(viewOf(copy), at - start, value);
  return { key, data: copy };
}

function isFlip({ view }: ItemView, { field, at, value }: FieldCorrection): boolean {
  return isOneBitApart(field.read(view, at), value);
}

function correctionsFor(item: ItemView): FieldCorrection[] {
  const header = RECORD_HEADERS[item.type];
  if (header) return recordLengths(item, header);
  switch (item.type) {
    case KeyType.EXTENT_DATA:
      return extentTypes(item);
    case KeyType.EXTENT_ITEM:
    case KeyType.METADATA_ITEM:
      return referenceTypes(item);
    case KeyType.CHUNK_ITEM: {
      const value = Math.floor((item.size - chunkItem.byteLength) / chunkStripe.byteLength);
      const field = chunkItem.stripeCount;
      return value > 0 ? [{ name: "the number of stripes", field, at: item.at, value }] : [];
    }
    default:
      return [];
  }
}

/** For each record that can be reached: a length with one bit flipped, or one that fills the item. */
function recordLengths(
  { view, at: start, end }: ItemView,
  header: RecordHeader,
): FieldCorrection[] {
  const fields = Object.entries({ name: header.nameLength, data: header.dataLength }).flatMap(
    ([part, field]) => (field ? [{ name: `the ${part}'s length`, field }] : []),
  );
  const corrections = [];
  for (let at = start; at + header.byteLength <= end;) {
    const size = fields.reduce((sum, { field }) => sum + field.get(view, at), header.byteLength);
    for (const { name, field } of fields) {
      const found = field.get(view, at);
      const room = end - at - (size - found);
      for (const value of new Set([room, ...flipsOf(found, field.byteLength).map(Number)])) {
        if (value >= 0 && value <= room) corrections.push({ name, field, at, value });
      }
    }
    at += size;
  }
  return corrections;
}

/** Regular and preallocated extents are read alike, so a flaw in one never speaks for the other. */
function extentTypes({ view, at, size }: ItemView): FieldCorrection[] {
  if (size < INLINE_DATA_START) return [];
  const found = fileExtent.type.get(view, at);
  const isOnDisk = found === ExtentType.REGULAR || found === ExtentType.PREALLOC;
  const values = isOnDisk ? [ExtentType.INLINE] : Object.values(ExtentType);
  return values.map((value) => ({ name: "the extent's type", field: fileExtent.type, at, value }));
}

/** Written data has checksums, and preallocated space has none. */
function chooseExtentType(
  edit: BlockEdit,
  item: ItemView,
  fitting: readonly FieldCorrection[],
  crossCheck: ItemCrossCheck,
): FieldCorrection | undefined {
  const of = (type: number): FieldCorrection | undefined =>
    fitting.find(({ value }) => value === type);
  const { diskBytenr, offset } = fileExtent.read(item.view, item.at);
  const inode = crossCheck.inodeOf(item.key());
  const flags = inode && inodeItem.flags.low(inode.view, inode.at);
  const isSummed = crossCheck.crossReferences.hasChecksum(Number(diskBytenr + offset));
  if (diskBytenr === 0n || isSummed) return of(ExtentType.REGULAR);
  if (flags !== undefined && !(flags & InodeFlag.PREALLOC)) return of(ExtentType.REGULAR);
  if (flags !== undefined && !(flags & InodeFlag.NODATASUM) && isSummed === false) {
    return of(ExtentType.PREALLOC);
  }
  edit.guess("an extent's type is lost, and it may never have been written", item.slot);
  return soleBest(fitting, (each) => Number(isFlip(item, each))) ?? of(ExtentType.REGULAR);
}

/** Only the first unknown type can be found: it is the type that tells where the next one is. */
function referenceTypes(item: ItemView): FieldCorrection[] {
  const field = inlineRef.type;
  if (item.size < extentItem.byteLength) return [];
  for (let at = firstInlineRef(item); at < item.end;) {
    const found = field.get(item.view, at);
    if (inlineRefSize(found) === 0) {
      const name = "a back reference's type";
      return flipsOf(found, field.byteLength).map((value) => ({ name, field, at, value }));
    }
    at += inlineRefSize(found);
  }
  return [];
}
