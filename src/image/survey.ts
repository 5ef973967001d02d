/** Which blocks a dump needs: those that a tree reaches, and those that the extent tree lists. */
import { NumberMap } from "../base/number-map.ts";
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isDataExtent, isExtentItem } from "../ondisk/extent-items.ts";
import { TreeId } from "../ondisk/key.ts";
import { childPointer, type BlockPointer } from "../volume/block-pointer.ts";
import { isVirtualAddress, type BlockRead } from "../volume/block-store.ts";
import type { CheckedBlock } from "../volume/checked-block.ts";
import { inWalkOrder } from "../volume/forest-walk.ts";
import type { Root } from "../volume/root.ts";
import type { Volume } from "../volume/volume.ts";

/** In the place of the generation of a block that nothing points at. */
export const ANY_GENERATION = 0;

export interface BlockSurvey {
  /** By address, the generation that the pointer to a block states. */
  readonly generations: NumberMap;
  /** What the extent tree adds up to. */
  readonly bytesUsed: number;
  /** Whether a block is lost, corrected or out of reach. Leaves have yet to be read. */
  readonly isDamaged: boolean;
}

type Visitor = (pointer: BlockPointer, read: BlockRead | undefined) => void;

/** Meets each block of some trees once, whatever shares it, and goes on below salvage's stand-ins. */
class PointerWalk {
  private readonly seen = new NumberMap();

  constructor(
    private readonly volume: Volume,
    private readonly task: Task,
    private readonly readsLeaves: boolean,
    private readonly visit: Visitor,
  ) {}

  async allTrees(): Promise<void> {
    const { volume } = this;
    const { chunk, root, log } = volume.rootPointers;
    for (const pointer of log ? [chunk, root, log] : [chunk, root]) await this.tree(pointer);
    for (const each of inWalkOrder([...volume.roots(), ...volume.logRoots()])) {
      await this.tree(each.pointer, each);
    }
  }

  async tree(pointer: BlockPointer, root?: Root): Promise<void> {
    if (this.seen.get(pointer.address)) return;
    this.seen.set(pointer.address, 1);
    if (this.task.due) await this.task.pause();
    this.task.advance(1);
    const isRead = this.readsLeaves || pointer.level > 0 || isVirtualAddress(pointer.address);
    const read = isRead ? this.volume.blocks.read(pointer) : undefined;
    this.visit(pointer, read);
    if (!read?.ok || read.block.isLeaf) return;
    const { block } = read;
    for (let slot = 0; slot < block.count; slot++) {
      if (!root?.hasDropped(block, slot)) await this.tree(childPointer(pointer, block, slot), root);
    }
  }
}

/** Reads nodes, the root tree and the extent tree, and leaves the rest to one pass in disk order. */
export async function surveyBlocks(volume: Volume, task: Task): Promise<BlockSurvey> {
  const generations = new NumberMap();
  let isDamaged = volume.problems.length > 0;
  task.begin("Finding the tree blocks", 0, "items");
  await new PointerWalk(volume, task, false, ({ address, generation }, read) => {
    if (isVirtualAddress(address) || read?.copies) isDamaged = true;
    if (!isVirtualAddress(address)) generations.set(address, generation);
  }).allTrees();

  let bytesUsed = 0;
  for (const cursor = volume.tree(TreeId.EXTENT)?.items(); cursor?.next();) {
    const { item } = cursor;
    if (!isExtentItem(item)) continue;
    const isData = isDataExtent(item);
    bytesUsed += isData ? item.offset : volume.superblock.nodeSize;
    if (isData || item.objectid <= 0) continue;
    if (task.due) await task.pause();
    if (generations.get(item.objectid) !== undefined) continue;
    generations.set(item.objectid, ANY_GENERATION);
    isDamaged = true;
  }
  return { generations, bytesUsed, isDamaged };
}

/** The blocks of the chunk tree, parents first. Undefined unless each has a good copy on the disk. */
export async function storedChunkTree(
  volume: Volume,
  task: Task,
): Promise<CheckedBlock[] | undefined> {
  const blocks: (CheckedBlock | undefined)[] = [];
  await new PointerWalk(volume, task, true, ({ address }, read) => {
    blocks.push(read?.ok && !read.copies && !isVirtualAddress(address) ? read.block : undefined);
  }).tree(volume.rootPointers.chunk);
  return blocks.every((block) => block !== undefined) ? blocks : undefined;
}

/** By address, what salvage makes of the damaged blocks that it can make whole. Reads every block. */
export async function wholeVersions(volume: Volume, task: Task): Promise<Map<Logical, Uint8Array>> {
  const versions = new Map<Logical, Uint8Array>();
  task.begin("Examining the damaged blocks", 0, "items");
  await new PointerWalk(volume, task, true, ({ address }, read) => {
    if (read?.ok && read.copies && read.block.address === address && read.block.gaps.length === 0) {
      versions.set(address, read.block.bytes);
    }
  }).allTrees();
  return versions;
}
