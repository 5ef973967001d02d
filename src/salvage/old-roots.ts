/** Lists the root blocks that a tree has had, and how much can still be read from each. */
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isSubvolumeId, TreeId } from "../ondisk/key.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import { ForestWalk } from "../volume/forest-walk.ts";
import type { Volume } from "../volume/volume.ts";
import { backupRootPointers } from "./backup-roots.ts";
import type { SalvagedVolume } from "./open-volume.ts";
import { newestFirst, pointerTo } from "./trees/catalog.ts";

interface Tally {
  readableBlocks: number;
  /** What lay below a lost node is not counted. */
  lostBlocks: number;
}

/** For a root tree, the blocks counted are its own and those of the subvolumes that it lists. */
export interface OldRoot extends Readonly<Tally> {
  readonly address: Logical;
  readonly generation: number;
  readonly level: number;
  /** An unfinished root is newer than the last commit. */
  readonly kind: "current" | "backup" | "older" | "unfinished";
}

export interface RootSearch {
  readonly tree: number;
  readonly limit: number;
  readonly leastGeneration?: number;
  readonly leastLevel?: number;
}

/** The newest first. */
export async function oldRoots(
  volume: SalvagedVolume,
  { tree, limit, leastGeneration = 0, leastLevel = 0 }: RootSearch,
  task: Task,
): Promise<{ roots: OldRoot[]; count: number }> {
  const { plain, catalog } = volume.evidence;
  const highest = new Map<number, number>();
  const rootBlocks = newestFirst(catalog().ownedBy(tree)).filter(({ generation, level }) => {
    if (generation < leastGeneration || level < leastLevel) return false;
    if (!highest.has(generation)) highest.set(generation, level);
    return highest.get(generation) === level;
  });
  task.begin("Reading from each root");
  const measure = measurerOf(plain, task);
  const roots = [];
  for (const rootBlock of rootBlocks.slice(0, limit).map(pointerTo)) {
    const { address, generation, level } = rootBlock;
    roots.push({
      address,
      generation,
      level,
      kind: kindOf(volume, rootBlock),
      ...(await measure(rootBlock)),
    });
  }
  return { roots, count: rootBlocks.length };
}

/** One walk serves all roots, since most of what they lead to is the same. */
function measurerOf(plain: Volume, task: Task): (rootBlock: BlockPointer) => Promise<Tally> {
  const append = (sum: Tally, part: Tally): void => {
    sum.readableBlocks += part.readableBlocks;
    sum.lostBlocks += part.lostBlocks;
  };
  const forest = new ForestWalk<Tally>(
    plain.blocks,
    {
      start: ({ read }) => ({ readableBlocks: Number(read.ok), lostBlocks: Number(!read.ok) }),
      append,
    },
    task,
  );
  return async (rootBlock) => {
    const sum = { ...(await forest.walk(rootBlock)) };
    const listed =
      rootBlock.tree === TreeId.ROOT
        ? plain.with({ rootPointers: { ...plain.rootPointers, root: rootBlock } }).roots()
        : [];
    for (const root of listed.filter(({ id, isDead }) => isSubvolumeId(id) && !isDead)) {
      append(sum, await forest.walk(root.pointer, root));
    }
    return sum;
  };
}

function kindOf(volume: Volume, rootBlock: BlockPointer): OldRoot["kind"] {
  const isSame = (other: BlockPointer | undefined): boolean =>
    other?.address === rootBlock.address && other.generation === rootBlock.generation;
  if (isSame(volume.tree(rootBlock.tree)?.rootPointer)) return "current";
  if (rootBlock.generation > volume.superblock.generation) return "unfinished";
  return backupRootPointers(volume.superblock, rootBlock.tree).some(isSame) ? "backup" : "older";
}
