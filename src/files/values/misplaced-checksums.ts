/** Checksum items in the wrong place. The data itself says where they belong. */
import type { Logical } from "../../ondisk/addresses.ts";
import { ALL_KEYS, keyAfter, KeyType, ObjectId, type KeyRange } from "../../ondisk/key.ts";
import type { TransientItem } from "../../ondisk/tree-block.ts";
import { flipsOf } from "../../salvage/corrections/bits.ts";
import { isStoredCopy, type Route } from "../../volume/address-space.ts";
import { EditedTree } from "../../volume/edited-tree.ts";
import { ExtentTree } from "../../volume/extent-tree.ts";
import { lookUp, TreeItem, type Tree } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { lastOffsetUpTo } from "../extent-keys.ts";

export interface QuestionedChecksums {
  readonly item: TreeItem;
  /** Where the data has its checksums: at its key, or one bit from there. */
  readonly start: Logical | undefined;
}

/** A checksum tree in which the items for a range of addresses lie where the data shows them to belong. */
export function withChecksumsInPlace(volume: Volume, tree: Tree, { first, last }: KeyRange): Tree {
  // An item that is still in order has not passed its neighbours.
  const previous = lastOffsetUpTo(tree, first, volume.superblock.sectorSize);
  const next = lookUp(tree, { first: keyAfter(last), last: ALL_KEYS.last });
  const near = {
    first: { ...first, offset: BigInt(previous) },
    last: next.state === "found" ? next.value.key() : last,
  };
  const placed = new EditedTree(tree);
  for (const { item, start } of [...questionedChecksums(volume, tree, near)].flatMap(
    (each) => each ?? [],
  )) {
    if (start === undefined) continue;
    placed.remove(item.key());
    placed.put({ ...first, offset: BigInt(start) }, item.data(), {
      doubt: item.doubt,
      suspect: false,
    });
  }
  return placed;
}

/**
 * Yields for every item; something only for one that the tree-checker rejects, that overlaps another,
 * or that reaches past the data.
 */
export function* questionedChecksums(
  volume: Volume,
  tree: Tree,
  range?: KeyRange,
): Generator<QuestionedChecksums | undefined> {
  const extents = ExtentTree.of(volume);
  const bytesPerSumByte = volume.superblock.sectorSize / volume.checksum.size;
  const cursor = tree.items(range);
  let next = cursor.next() ? new TreeItem(cursor) : undefined;
  for (let item = next, reached = 0; item; item = next) {
    next = cursor.next() ? new TreeItem(cursor) : undefined;
    const end = item.offset + item.size * bytesPerSumByte;
    const overlaps = item.offset < reached || end > (next?.offset ?? Infinity);
    reached = end;
    const isQuestioned =
      item.suspect ||
      overlaps ||
      !isChecksumItem(item) ||
      !isData(volume, extents, item.offset, end);
    yield isQuestioned ? { item, start: confirmedStart(volume, item) } : undefined;
  }
}

/** True also where the extent tree cannot be read. */
function isData({ chunks }: Volume, extents: ExtentTree, start: Logical, end: Logical): boolean {
  return [start, end - 1].every((address) => {
    const chunk = chunks.find(address);
    return chunk && extents.over(address, chunk.start).state !== "absent";
  });
}

/** By stored copies alone: with zeros for parity, a rebuild gives the data that lies one bit away. */
function confirmedStart(volume: Volume, item: TreeItem): Logical | undefined {
  const { checksum, chunks, space } = volume;
  const { sectorSize } = volume.superblock;
  const count = item.size / checksum.size;
  if (count < 1 || !Number.isInteger(count)) return undefined;
  const bytes = new Uint8Array(sectorSize);
  const matches = (start: Logical, sector: number): boolean => {
    const address = start + sector * sectorSize;
    if (address % sectorSize !== 0 || !chunks.find(address)) return false;
    const hasSum = (route: Route): boolean =>
      !space.read(bytes, address, route) &&
      checksum.matches(bytes, item.data(), sector * checksum.size);
    return space.routes(address).filter(isStoredCopy).some(hasSum);
  };
  const { offset } = item.key();
  return [offset, ...flipsOf(offset, 8)]
    .map(Number)
    .find((start) => matches(start, 0) && matches(start, count - 1));
}

export function isChecksumItem({ objectid, type }: TransientItem): boolean {
  return objectid === ObjectId.EXTENT_CSUM && type === KeyType.EXTENT_CSUM;
}
