/**
 * The witnesses for a chunk lie in chunks themselves. So when the way to them is blocked, this looks
 * for the one flipped bit that opens it. The result is provisional: the witnesses then decide.
 */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  BlockGroupFlag,
  chunkItem,
  chunkItemSize,
  chunkStripe,
} from "../../ondisk/device-items.ts";
import { diskKey } from "../../ondisk/key.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { Chunk } from "../../volume/chunk.ts";
import { flipsOf } from "./bits.ts";
import { slotsOf, type IntegerField } from "./block-edit.ts";
import type { CrossReferences } from "./cross-references.ts";

const { METADATA, SYSTEM } = BlockGroupFlag;

/** Undefined if the item maps nothing. `data` may run on past the last stripe. */
export function chunkOf({ key, data }: Item): Chunk | undefined {
  const view = viewOf(data);
  const isWhole =
    data.length >= chunkItem.byteLength &&
    data.length >= chunkItemSize(chunkItem.stripeCount.get(view, 0));
  return isWhole ? Chunk.decode(Number(key.offset), view, 0) : undefined;
}

/** Changes the chunk map so that the trees can be read, if one bit in one item does that. */
export function openWayTo(
  rootBlocks: () => readonly BlockPointer[],
  items: readonly Item[],
  crossReferences: () => CrossReferences,
): boolean {
  const { chunks } = crossReferences().volume;
  const lostBlocks = (): BlockPointer[] =>
    rootBlocks().flatMap((rootBlock) => lostBelow(rootBlock, crossReferences()));
  const [lost] = lostBlocks();
  if (!lost) return false;

  const tryOut = (old: Chunk | undefined, variant: Chunk | undefined): boolean => {
    const displaced = chunks.all.filter(
      ({ start }) => start === old?.start || start === variant?.start,
    );
    for (const { start } of displaced) chunks.remove(start);
    if (variant) chunks.add(variant);
    if (crossReferences().blockBehind(lost) && lostBlocks().length === 0) return true;
    if (variant) chunks.remove(variant.start);
    for (const chunk of displaced) chunks.add(chunk);
    return false;
  };
  // A chunk that has strayed into another hides the rest of that one.
  if (
    tryOut(
      chunks.all.findLast(({ start }) => start <= lost.address),
      undefined,
    )
  ) {
    return true;
  }
  for (const item of items) {
    const old = chunkOf(item);
    if (old && !(old.flags & (METADATA | SYSTEM))) continue;
    for (const variant of variantsOf(item)) {
      const holdsIt = variant && variant.start <= lost.address && lost.address < variant.end;
      if (holdsIt && tryOut(old, variant)) return true;
    }
  }
  return false;
}

/** The pointers that lead to no block at all. */
function lostBelow(pointer: BlockPointer, crossReferences: CrossReferences): BlockPointer[] {
  const read = crossReferences.volume.blocks.read(pointer);
  if (!read.ok) return crossReferences.blockAt(pointer.address) ? [] : [pointer];
  const { block } = read;
  if (block.isLeaf) return [];
  return slotsOf(block).flatMap((slot) =>
    lostBelow(childPointer(pointer, block, slot), crossReferences),
  );
}

function* variantsOf({ key, data }: Item): Generator<Chunk | undefined> {
  yield chunkOf({ key, data });
  for (const offset of flipsOf(key.offset, diskKey.offset.byteLength)) {
    yield chunkOf({ key: { ...key, offset }, data });
  }
  const fields: [IntegerField, number][] = [
    [chunkItem.length, 0],
    [chunkItem.type, 0],
    [chunkItem.stripeCount, 0],
  ];
  const count = chunkItem.stripeCount.get(viewOf(data), 0);
  for (let index = 0; index < count && chunkItemSize(index + 1) <= data.length; index++) {
    fields.push(
      [chunkStripe.devid, chunkItemSize(index)],
      [chunkStripe.offset, chunkItemSize(index)],
    );
  }
  for (const [field, at] of fields) {
    const copy = new Uint8Array(data);
    for (const value of flipsOf(field.read(viewOf(data), at), field.byteLength)) {
      field.write(viewOf(copy), at, value);
      yield chunkOf({ key, data: copy });
    }
  }
}
