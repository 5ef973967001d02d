/** Corrects the items of the chunk tree, and maps the result. */
import { viewOf } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import { itemsOf, type Item } from "../../ondisk/block-builder.ts";
import { chunkItem, chunkItemSize, devItem } from "../../ondisk/device-items.ts";
import { keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { ChunkMap } from "../../volume/chunk-map.ts";
import { Chunk } from "../../volume/chunk.ts";
import { readRange } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { slotsOf } from "./block-edit.ts";
import type { BlockPatches } from "./block-patches.ts";
import { ChunkJudge } from "./chunk-items.ts";
import { openWayTo } from "./chunk-search.ts";
import type { CrossReferences } from "./cross-references.ts";
import { DeviceExtents } from "./device-extents.ts";
import { DeviceRoll, stripesOf } from "./device-items.ts";
import { itemMismatches } from "./mismatches.ts";
import { systemEntries, withSystemChunks } from "./system-chunks.ts";

/** Needs the system chunks. Leaves all chunks mapped, and gives the volume with its superblock corrected. */
export function correctChunkTree(patches: BlockPatches, task: Task): Volume {
  const { volume } = patches;
  const { rootPointers, chunks: map } = volume;
  const crossReferences = (): CrossReferences => patches.crossReferences;
  const isArrayWrong = openWayTo(
    () => [rootPointers.chunk],
    systemEntries(volume.superblock),
    crossReferences,
  );
  const stated = statedChunks(volume);
  const all = wholeItems(rootPointers.chunk, patches.crossReferences);
  const chunks = all.filter(({ key }) => key.type === KeyType.CHUNK_ITEM);
  const devices = all.filter(({ key }) => key.type === KeyType.DEV_ITEM);

  // For now no chunk may hide a system chunk, where the tree to be corrected lies.
  const system = new ChunkMap(map.all);
  for (const chunk of stated) if (!system.overlaps(chunk.start, chunk.end)) map.add(chunk);
  const accounts = (): BlockPointer[] =>
    [rootPointers.root, crossReferences().tree(TreeId.DEV)?.rootPointer ?? []].flat();
  openWayTo(accounts, chunks, crossReferences);

  const superblocks = new DeviceRoll(
    volume,
    devices,
    chunks.flatMap(({ data }) => stripesOf(data)),
  );
  const extents = new DeviceExtents(volume, task);
  const judge = new ChunkJudge(volume, chunks, extents, superblocks);
  const settled = chunks.map((item) => judge.settled(item));
  devices.forEach((item, index) => correctItem(item, superblocks.settled[index]!, patches));
  chunks.forEach((item, index) => correctItem(item, settled[index]!, patches));
  for (const item of superblocks.missing()) {
    const facts = {
      item: `the item of device ${item.key.offset}`,
      source: "the device's superblock",
    };
    patches.put(rootPointers.chunk, item, undefined, (edit, slot) =>
      edit.note("item-rebuilt", facts, slot),
    );
  }

  const result = withSystemChunks(volume, settled, extents);
  const corrected = statedChunks(volume);
  for (const { start } of [...map.all]) map.remove(start);
  if (!isArrayWrong) result.loadSystemChunks();
  for (const chunk of corrected) map.add(chunk);
  return result;
}

/** Reading the tree corrects its blocks. */
function statedChunks(volume: Volume): Chunk[] {
  const items = readRange(
    volume.chunkTree,
    keysOf(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM),
  ).readable;
  return items.flatMap(({ offset, view, at }) => Chunk.decode(offset, view, at) ?? []);
}

/** With those that are out of order, which no cursor gives out. */
function wholeItems(pointer: BlockPointer, crossReferences: CrossReferences): Item[] {
  const read = crossReferences.volume.blocks.read(pointer);
  if (read.ok && !read.block.isLeaf) {
    const { block } = read;
    return slotsOf(block).flatMap((slot) =>
      wholeItems(childPointer(pointer, block, slot), crossReferences),
    );
  }
  const leaf =
    read.ok && read.copies ? crossReferences.blockBehind(pointer) : read.ok && read.block;
  return leaf ? itemsOf(leaf).filter(isWhole) : [];
}

function isWhole({ key, data }: Item): boolean {
  if (key.type === KeyType.DEV_ITEM) return data.length === devItem.byteLength;
  return (
    data.length >= chunkItem.byteLength &&
    data.length === chunkItemSize(chunkItem.stripeCount.get(viewOf(data), 0))
  );
}

function correctItem(found: Item, right: Item, patches: BlockPatches): void {
  const mismatches = itemMismatches(found, right);
  if (mismatches.length === 0) return;
  patches.put(patches.volume.rootPointers.chunk, right, found, (edit, slot) => {
    for (const facts of mismatches) edit.note("mapping-wrong", facts, slot);
  });
}
