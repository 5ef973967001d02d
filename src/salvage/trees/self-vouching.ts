import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import { emptyTree } from "../../volume/edited-tree.ts";
import type { FoundBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { ExtentWitness, type LiveBlock } from "./extent-witness.ts";
import { Mosaic } from "./mosaic.ts";
import { newestOf } from "./newest-leaves.ts";

/**
 * The extent tree lists its own blocks. If the newest leaves list leaves that all survive, and those
 * list just themselves, they are the tree.
 */
export function selfVouchingExtentTree(
  evidence: Evidence,
  lost: BlockPointer,
): CheckedBlock | undefined {
  const catalog = evidence.catalog();
  // The leaf that mkfs wrote lists itself too, and may overlap no later one.
  const past = catalog
    .overlapping(lost.tree, 0)
    .filter((leaf) => leaf.generation <= lost.generation && !evidence.isFree(leaf.address));
  const treeOf = (leaves: Iterable<FoundBlock | undefined>): Mosaic => {
    const mosaic = new Mosaic(evidence.volume, lost);
    for (const leaf of leaves) if (leaf?.keys) mosaic.placeBlock(leaf, leaf.keys);
    return mosaic;
  };
  const listedIn = (mosaic: Mosaic): LiveBlock[] => {
    const tree = mosaic.asTree() ?? emptyTree(lost.tree);
    const own: LiveBlock[] = [];
    new ExtentWitness(tree, evidence.task).forEachBlock((block) => {
      if (block.roots.includes(lost.tree)) own.push(block);
    });
    return own;
  };
  const claimed = listedIn(treeOf(newestOf(evidence, past, lost)));
  const found = claimed
    .filter(({ level, address, generation }) => level === 0 && catalog.has(address, generation))
    .map(({ address, generation }) => catalog.find(address, generation));
  const mosaic = treeOf(found);
  const listed = listedIn(mosaic);
  const leaves = listed.filter(({ level }) => level === 0);
  const isCurrent = listed.some(
    ({ level, generation }) => level > 0 && generation === lost.generation,
  );
  const isClosed =
    leaves.length === mosaic.size &&
    leaves.every(({ address }, at) => address === found[at]?.address);
  return isCurrent && isClosed ? mosaic.assemble() : undefined;
}
