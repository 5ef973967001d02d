/**
 * The items of the extent, block group and free space trees.
 * Needs: every tree block, placed, and the data extents. Leaves: the bytes in use.
 */
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { blockGroupItem, freeSpaceInfo } from "../../ondisk/extent-items.ts";
import { key, KeyType, ObjectId } from "../../ondisk/key.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Block } from "../blocks/block.ts";
import type { LeafPacker } from "../blocks/bulk-loader.ts";
import type { DataExtents } from "../data/data-extents.ts";
import { Refusal } from "../refusal.ts";
import { packDataExtent, packTreeBlock } from "./back-references.ts";

export interface SpaceInput {
  readonly chunks: readonly Chunk[];
  /** By address. */
  readonly blocks: readonly Block[];
  readonly data: DataExtents;
  readonly isSkinny: boolean;
  /** The subvolume that simple quotas charge for a data extent, or 0. */
  readonly ownerOf: (extent: number) => number;
}

export interface SpacePackers {
  readonly extents: LeafPacker;
  /** The same as `extents`, unless there is a block group tree. */
  readonly blockGroups: LeafPacker;
  readonly freeSpace: LeafPacker | undefined;
}

export async function packSpaceTrees(
  input: SpaceInput,
  packers: SpacePackers,
  task: Task,
): Promise<number> {
  const { nodeSize } = packers.extents;
  const measured = new ExtentCursor(input, nodeSize);
  const packed = new ExtentCursor(input, nodeSize);
  let bytesUsed = 0;
  for (const chunk of input.chunks) {
    const { used, gaps } = measure(chunk, measured);
    bytesUsed += used;
    if (packers.freeSpace) packFreeSpace(packers.freeSpace, chunk, gaps);

    // A block group's key comes after those of an extent at its very start.
    if (packed.start === chunk.start) packed.packInto(packers.extents);
    packers.blockGroups.add({
      key: key(chunk.start, KeyType.BLOCK_GROUP_ITEM, chunk.length),
      data: blockGroupItem.encode({
        used,
        chunkObjectid: ObjectId.FIRST_CHUNK_TREE,
        flags: chunk.flags,
      }),
    });
    while (packed.start < chunk.end) packed.packInto(packers.extents);
    if (task.due) await task.pause();
  }
  if (measured.start !== Infinity) throw measured.misplaced();
  return bytesUsed;
}

/** `gaps` holds the start and the end of each free range in turn. */
function measure(chunk: Chunk, extents: ExtentCursor): { used: number; gaps: Logical[] } {
  const gaps = [];
  let used = 0;
  let free = chunk.start;
  for (; extents.start < chunk.end; extents.advance()) {
    const { start, length } = extents;
    if (start < free || start + length > chunk.end) throw extents.misplaced();
    if (start > free) gaps.push(free, start);
    free = start + length;
    used += length;
  }
  if (free < chunk.end) gaps.push(free, chunk.end);
  return { used, gaps };
}

/** Always as extents. The kernel turns them into bitmaps where that pays. */
function packFreeSpace(packer: LeafPacker, chunk: Chunk, gaps: readonly Logical[]): void {
  packer.add({
    key: key(chunk.start, KeyType.FREE_SPACE_INFO, chunk.length),
    data: freeSpaceInfo.encode({ extentCount: gaps.length / 2 }),
  });
  for (let at = 0; at < gaps.length; at += 2) {
    packer.append(gaps[at]!, KeyType.FREE_SPACE_EXTENT, gaps[at + 1]! - gaps[at]!, 0);
  }
}

/** Tree blocks and data extents as one run, by address. */
class ExtentCursor {
  /** Infinity at the end. */
  start: Logical = 0;
  length = 0;
  /** Undefined for a data extent. */
  private block: Block | undefined;
  private nextBlock = 0;
  private nextData = 0;

  constructor(
    private readonly input: SpaceInput,
    private readonly nodeSize: number,
  ) {
    this.advance();
  }

  advance(): void {
    const { blocks, data } = this.input;
    const block = blocks[this.nextBlock];
    const dataStart = this.nextData < data.count ? data.start(this.nextData) : Infinity;
    if (block && block.address <= dataStart) {
      this.nextBlock++;
      this.block = block;
      this.start = block.address;
      this.length = this.nodeSize;
    } else {
      this.block = undefined;
      this.start = dataStart;
      if (this.nextData < data.count) this.length = data.length(this.nextData++);
    }
  }

  /** The fault is that of the data in the current extent's place, be it that extent or another. */
  misplaced(): Refusal {
    const { data } = this.input;
    const { start, length } = this;
    const files = data.overlaps(start, start + length) ? data.filesOf(data.firstAfter(start)) : [];
    return Refusal.over(files, `the extent at ${start} overlaps another, or lies in no chunk`);
  }

  /** Writes the current extent's items, and moves on. */
  packInto(packer: LeafPacker): void {
    const { data, isSkinny, ownerOf } = this.input;
    if (this.block) packTreeBlock(packer, this.block, isSkinny);
    else packDataExtent(packer, data, this.nextData - 1, ownerOf(this.nextData - 1));
    this.advance();
  }
}
