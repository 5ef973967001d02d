/** Lists the tops that a tree has had, and how much can still be read from each. */
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isSubvolumeId, TreeId } from "../ondisk/key.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import { ForestWalk } from "../volume/forest-walk.ts";
import type { Volume } from "../volume/volume.ts";
import { backupTops } from "./backup-roots.ts";
import { evidenceOn } from "./open-volume.ts";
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

/** The newest first, and at most `limit`. */
export async function oldRoots(
  volume: Volume,
  tree: number,
  limit: number,
  task: Task,
): Promise<{ roots: OldRoot[]; count: number }> {
  const { plain, catalog } = evidenceOn(volume, task);
  const highest = new Map<number, number>();
  const tops = newestFirst(catalog().ownedBy(tree)).filter(({ generation, level }) => {
    if (!highest.has(generation)) highest.set(generation, level);
    return highest.get(generation) === level;
  });
  task.begin("Reading from each root");
  const measure = measurerOf(plain, task);
  const roots = [];
  for (const top of tops.slice(0, limit).map(pointerTo)) {
    const { address, generation, level } = top;
    roots.push({ address, generation, level, kind: kindOf(volume, top), ...(await measure(top)) });
  }
  return { roots, count: tops.length };
}

/** One walk serves all roots, since most of what they lead to is the same. */
function measurerOf(plain: Volume, task: Task): (top: BlockPointer) => Promise<Tally> {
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
  return async (top) => {
    const sum = { ...(await forest.walk(top)) };
    const listed =
      top.tree === TreeId.ROOT ? plain.with({ tops: { ...plain.tops, root: top } }).roots() : [];
    for (const root of listed.filter(({ id, isDead }) => isSubvolumeId(id) && !isDead)) {
      append(sum, await forest.walk(root.top, root));
    }
    return sum;
  };
}

function kindOf(volume: Volume, top: BlockPointer): OldRoot["kind"] {
  const isSame = (other: BlockPointer | undefined): boolean =>
    other?.address === top.address && other.generation === top.generation;
  if (isSame(volume.tree(top.tree)?.top)) return "current";
  if (top.generation > volume.superblock.generation) return "unfinished";
  return backupTops(volume.superblock, top.tree).some(isSame) ? "backup" : "older";
}
