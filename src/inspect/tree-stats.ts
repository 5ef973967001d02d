/** How large a tree is, and how scattered. */
import { isInline } from "../ondisk/file-extents.ts";
import { INLINE_DATA_START } from "../ondisk/file-items.ts";
import { KeyType } from "../ondisk/key.ts";
import { ItemView, type Transient } from "../ondisk/tree-block.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import { describeCopies } from "../volume/copy-failures.ts";
import { ForestWalk, type Visit } from "../volume/forest-walk.ts";
import { LookupError, type Inspection } from "./inspection.ts";

/** A seek is a step from a node, or a child of it, to a next child that does not lie right behind. */
export class TreeStats {
  size = 0;
  inlineData = 0;
  forwardSeeks = 0;
  backwardSeeks = 0;
  /** How often each distance occurs, shortest first. */
  seeks: { distance: number; count: number }[] = [];
  /** Runs of two or more blocks that a seek ends. */
  clusters = 0;
  clusterBytes = 0;
  smallestCluster = 0;
  largestCluster = 0;
  /** From the lowest address to the highest. */
  spread = 0;
  readMicroseconds = 0;
  /** From the leaves up. */
  readonly blocksByLevel: number[] = [];

  constructor(readonly tree: number) {}
}

export async function measureTree(inspection: Inspection, id: number): Promise<TreeStats> {
  const { volume, task } = inspection;
  const rootBlock = volume.tree(id)?.rootPointer;
  if (!rootBlock) throw new LookupError(`the root tree does not list ${describeTree(id)}`);
  const { nodeSize } = volume.superblock;
  const stats = new TreeStats(id);
  const distances = new Map<number, number>();
  let [lowest, highest] = [rootBlock.address, rootBlock.address];

  const start = ({ pointer: { address, level }, read }: Visit): void => {
    stats.size += nodeSize;
    while (stats.blocksByLevel.length <= level) stats.blocksByLevel.push(0);
    stats.blocksByLevel[level]!++;
    [lowest, highest] = [Math.min(lowest, address), Math.max(highest, address)];
    if (read.copies) {
      const reasons = describeCopies(address, read.copies, volume.chunks);
      inspection.note(`block ${address} of ${describeTree(id)} is damaged: ${reasons}`);
    }
    if (read.ok && read.block.isLeaf) stats.inlineData += inlineBytes(read.block);
    else if (read.ok) addSteps(read.block, stats, distances);
  };

  task.begin(`Reading ${describeTree(id)}`);
  const began = performance.now();
  await new ForestWalk(volume.blocks, { start }, task).walk(rootBlock, volume.root(id));
  stats.readMicroseconds = Math.round((performance.now() - began) * 1000);
  stats.spread = highest - lowest;
  stats.seeks = Array.from(distances, ([distance, count]) => ({ distance, count }));
  stats.seeks.sort((a, b) => a.distance - b.distance);
  return stats;
}

function addSteps(node: Transient, stats: TreeStats, distances: Map<number, number>): void {
  const nodeSize = node.bytes.length;
  let previous = node.address;
  let run = nodeSize;
  for (let slot = 0; slot < node.count; previous = node.child(slot++)) {
    const distance = Math.abs(node.child(slot) - previous - nodeSize);
    if (distance === 0) {
      run += nodeSize;
      continue;
    }
    distances.set(distance, (distances.get(distance) ?? 0) + 1);
    if (node.child(slot) > previous) stats.forwardSeeks++;
    else stats.backwardSeeks++;
    if (run > nodeSize) {
      stats.clusters++;
      stats.clusterBytes += run;
      stats.smallestCluster = Math.min(stats.smallestCluster || run, run);
      stats.largestCluster = Math.max(stats.largestCluster, run);
    }
    run = nodeSize;
  }
}

function inlineBytes(leaf: Transient): number {
  const item = new ItemView<Transient>();
  let bytes = 0;
  for (let slot = 0; slot < leaf.count; slot++) {
    const { type, size } = item.moveTo(leaf, slot);
    if (type === KeyType.EXTENT_DATA && isInline(item)) bytes += size - INLINE_DATA_START;
  }
  return bytes;
}
