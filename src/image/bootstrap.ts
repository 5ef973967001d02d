/**
 * The superblock and the chunk tree of a dump. btrfs-image -r lays out all other blocks by them, so
 * where they are lost or damaged, it gets what salvage has worked out.
 */
import { sameBytes, viewOf } from "../base/bytes.ts";
import { MIB, roundUp } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import { SUPERBLOCK_ADDRESS } from "../devices/metadump.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BlockGroupFlag, devItem, profileOf, RESERVED_START } from "../ondisk/device-items.ts";
import { diskKey, keysOf, KeyType, ObjectId } from "../ondisk/key.ts";
import type { InputOf } from "../ondisk/layout.ts";
import { superblockLayout, SuperFlag, type Superblock } from "../ondisk/superblock.ts";
import { blockHeader, nodeSlot, TreeBlock } from "../ondisk/tree-block.ts";
import { withVirtualChunkTree } from "../salvage/chunks/chunk-tree.ts";
import { superblockWith } from "../salvage/superblocks.ts";
import { childPointer, type BlockPointer } from "../volume/block-pointer.ts";
import { ChunkMap } from "../volume/chunk-map.ts";
import { Chunk } from "../volume/chunk.ts";
import { dumpSpaceOf } from "../volume/dump-space.ts";
import { readRange } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { OneDevice } from "./one-device.ts";
import { storedChunkTree, type BlockSurvey } from "./survey.ts";

const MADE_UP_CHUNK_SIZE = 32 * MIB;

export interface Bootstrap {
  readonly superblock: Superblock;
  readonly chunkTree: readonly TreeBlock[];
  /** Set for several devices. */
  readonly oneDevice: OneDevice | undefined;
  /** If there are any, the restore goes by these, and must not search the chunk tree. */
  readonly mapLeaves: readonly TreeBlock[];
  readonly isSuperblockStored: boolean;
  readonly isChunkTreeStored: boolean;
}

export function isSystemChunk(chunk: Chunk | undefined): boolean {
  return chunk !== undefined && (chunk.flags & BlockGroupFlag.SYSTEM) !== 0;
}

export async function bootstrapOf(
  volume: Volume,
  survey: BlockSurvey,
  task: Task,
): Promise<Bootstrap> {
  const { fields, bytes } = volume.superblock;
  const chunks = new ChunkMap(volume.chunks.all);
  if (!chunks.all.some(isSystemChunk)) chunks.add(madeUpSystemChunk(volume));
  let spare = chunks.all.findLast(isSystemChunk)!.end;
  const spareAddress = (): Logical => {
    do spare -= fields.nodeSize;
    while (survey.generations.get(spare) !== undefined);
    return spare;
  };
  const stored = await storedChunkTree(volume, task);
  const rebuilt = stored ? undefined : rebuiltChunkTree(volume.with({ chunks }), spareAddress);
  const chunkTree = stored ?? rebuilt!.blocks;
  const superblock = await superblockWith(bytes, {
    bytenr: SUPERBLOCK_ADDRESS,
    // Our own reader sets this flag, when the source is a dump.
    flags: dumpSpaceOf(volume) ? fields.flags & ~SuperFlag.METADUMP : fields.flags,
    bytesUsed: fields.bytesUsed || survey.bytesUsed,
    ...rebuilt?.fields,
  });
  const oneDevice = fields.deviceCount > 1 ? new OneDevice(superblock, chunkTree) : undefined;
  const copies = [...volume.members.values()].flatMap((member) => member.copies);
  return {
    superblock,
    chunkTree,
    oneDevice,
    mapLeaves: oneDevice?.isCrowded ? [...oneDevice.mapLeaves(spareAddress)] : [],
    isSuperblockStored: copies.some((copy) => sameBytes(copy.superblock.bytes, bytes)),
    isChunkTreeStored: stored !== undefined,
  };
}

/**
 * In unused places of a system chunk, so that the damaged blocks keep theirs. But the restore of
 * several devices commits a change to the tree, which needs it to lie where the extent tree says.
 */
function rebuiltChunkTree(
  volume: Volume,
  spareAddress: () => Logical,
): { blocks: TreeBlock[]; fields: InputOf<typeof superblockLayout> } {
  const { chunks, superblock } = volume;
  const stated = readRange(volume.chunkTree, keysOf(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM));
  const devices = stated.readable.map((item) => devItem.read(item.view, item.at));
  const byId = new Map(devices.map((device) => [Number(device.devid), device]));
  const { rootPointers, chunkTree } = withVirtualChunkTree(volume, byId);

  const { fields } = superblock;
  const isInPlace =
    fields.deviceCount > 1 &&
    fields.chunkRootLevel + rootPointers.chunk.level === 0 &&
    isSystemChunk(chunks.find(Number(fields.chunkRoot)));
  const generation = isInPlace ? fields.chunkRootGeneration : superblock.generation;
  const blocks: TreeBlock[] = [];
  const place = (pointer: BlockPointer): Logical => {
    const read = volume.blocks.read(pointer);
    if (!read.ok) throw new Error("a virtual block is lost");
    const { block } = read;
    const bytes = new Uint8Array(block.bytes);
    const view = viewOf(bytes);
    for (let slot = 0; !block.isLeaf && slot < block.count; slot++) {
      nodeSlot.child.write(view, block.slotAt(slot), place(childPointer(pointer, block, slot)));
    }
    const address = isInPlace ? Number(fields.chunkRoot) : spareAddress();
    blockHeader.write(view, 0, { bytenr: address, generation });
    volume.checksum.seal(bytes);
    blocks.push(new TreeBlock(bytes));
    return address;
  };
  const chunkRoot = place(rootPointers.chunk);

  const systemItems = readRange(chunkTree).readable.filter(
    ({ type, offset }) => type === KeyType.CHUNK_ITEM && isSystemChunk(chunks.find(offset)),
  );
  const sysChunkArray = Buffer.concat(
    systemItems.flatMap((item) => [diskKey.encode(item.key()), item.data()]),
  ).subarray(0, superblockLayout.sysChunkArray.byteLength);
  return {
    blocks,
    fields: {
      chunkRoot,
      chunkRootLevel: rootPointers.chunk.level,
      chunkRootGeneration: generation,
      sysChunkArray,
      sysChunkArraySize: sysChunkArray.length,
    },
  };
}

/** Beyond all other chunks, in the address space and on the device. */
function madeUpSystemChunk({ chunks, superblock }: Volume): Chunk {
  const beyond = (ends: number[]): number =>
    roundUp(
      ends.reduce((last, end) => Math.max(last, end), RESERVED_START),
      MIB,
    );
  const start = beyond(chunks.all.map(({ end }) => end));
  const offset = beyond(
    chunks.all.flatMap(({ stripes, length }) => stripes.map((stripe) => stripe.offset + length)),
  );
  const stripes = [{ devid: Number(superblock.fields.devItem.devid), offset }];
  return new Chunk(start, MADE_UP_CHUNK_SIZE, BlockGroupFlag.SYSTEM, profileOf(0)!, stripes);
}
