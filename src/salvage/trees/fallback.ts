/** The rungs that need a scan, as the fallback of a volume. */
import { remembered } from "../../base/once.ts";
import type { Steps } from "../../base/resumable.ts";
import type { Task } from "../../base/task.ts";
import { isSubvolumeId, TreeId } from "../../ondisk/key.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { rangeOf, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";
import type { BlockIndex } from "../scan/block-index.ts";
import { chain, type Notify, type Strategy } from "../strategy.ts";
import { Catalog } from "./catalog.ts";
import { Evidence } from "./evidence.ts";
import { isWorthFilling } from "./gap-filling.ts";
import { Judge } from "./judge.ts";
import { pieceTogether } from "./piece-together.ts";
import { rebuildRootTree } from "./root-tree.ts";

/** Its volume pieces together the blocks that `plain` cannot correct. `scan` runs when the first is met. */
export function evidenceWithFallback(
  plain: Volume,
  scan: () => BlockIndex,
  task: Task,
  notify: Notify,
  scanSteps?: () => Steps,
): Evidence {
  const catalog = (): Catalog => Catalog.of(scan(), plain.blocks.fsids);
  const evidence = new Evidence(plain, catalog, task, scanSteps);
  const byScan = chain(plain, strategiesOn(new Judge(evidence)), notify);
  const standIns = new Map<string, CheckedBlock | undefined>();
  evidence.volume.blocks.useFallback((pointer, copies) => {
    const corrected = plain.blocks.read(pointer);
    // Of a leaf, its own sound items are the best there is. A node's lost slots can be found again.
    if (corrected.ok && (corrected.block.isLeaf || corrected.block.gaps.length === 0)) {
      return corrected.block;
    }
    // A log's blocks have many versions in one generation, and nothing tells them apart.
    if (pointer.tree === TreeId.LOG) return undefined;
    return remembered(standIns, standInKey(pointer), () => byScan(pointer, copies));
  });
  return evidence;
}

function strategiesOn(judge: Judge): Strategy[] {
  return [
    {
      outcome: "the root tree was rebuilt from what a scan found of each tree",
      propose: (lost) => (lost.tree === TreeId.ROOT ? rebuildRootTree(judge, lost) : undefined),
    },
    {
      outcome: "the tree was pieced together from the blocks that a scan found",
      propose: (lost) => (lost.level > 0 ? pieceTogether(judge, lost) : undefined),
    },
    {
      outcome:
        "its remains or other versions fill the gap, and files that rest on those are marked",
      propose: (lost, copies) =>
        lost.level === 0 && isWorthFilling(lost.tree)
          ? pieceTogether(judge, lost, copies)
          : undefined,
    },
  ];
}

/** Snapshots that share a lost block share its stand-in. */
function standInKey(pointer: BlockPointer): string {
  const { tree, address, generation, level } = pointer;
  const { first, last } = rangeOf(pointer);
  const family = isSubvolumeId(tree) ? TreeId.FS : tree;
  return [family, address, generation, level, formatKey(first), formatKey(last)].join();
}
