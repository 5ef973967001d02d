/** From an extent up to the trees that hold it, by its back references, each verified on the way. */
import type { Logical } from "../ondisk/addresses.ts";
import type { Reference } from "../ondisk/back-references.ts";
import { MAX_COMPRESSED_EXTENT_SIZE } from "../ondisk/compression/methods.ts";
import { originInFile, pointsAtDisk } from "../ondisk/file-extents.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../ondisk/key.ts";
import { ItemView, MAX_LEVELS } from "../ondisk/tree-block.ts";
import { ExtentTree, type ExtentRecord } from "../volume/extent-tree.ts";
import type { Lookup } from "../volume/tree.ts";
import { blockAt, pointerIn, pointersTo } from "./block-search.ts";
import type { Inspection } from "./inspection.ts";

/** One pointer to an extent. */
export interface Holder {
  /** The node or leaf that it is in; undefined if the extent is the root block of a tree. */
  readonly block: Logical | undefined;
  /** The trees that reach it. */
  readonly trees: readonly number[];
  /** The file extent, if it points at data. */
  readonly item?: ItemView;
}

export class BackReferences {
  private readonly treesByBlock = new Map<Logical, readonly number[]>();

  private readonly extents: ExtentTree;

  constructor(private readonly inspection: Inspection) {
    this.extents = ExtentTree.of(inspection.volume);
  }

  extentOver(address: Logical): ExtentRecord | undefined {
    const floor = this.inspection.volume.chunks.find(address)?.start ?? address;
    return this.noted(this.extents.over(address, floor), address);
  }

  extentAt(address: Logical): ExtentRecord | undefined {
    return this.noted(this.extents.at(address), address);
  }

  /** The pointers that bear a back reference out. Damage that may hide some is noted. */
  holdersOf(reference: Reference, depth = 0): Holder[] {
    const { volume } = this.inspection;
    const { address, type, holder } = reference;
    const treesAbove = (block: Logical): readonly number[] => this.treesAbove(block, depth + 1);
    if (type === KeyType.EXTENT_DATA_REF) {
      return this.fileExtentsOf(reference).map((item) => {
        const block = item.leaf.address;
        return { block, trees: union([[holder], treesAbove(block)]), item };
      });
    }
    if (type === KeyType.TREE_BLOCK_REF) {
      const rootBlock = volume.tree(holder)?.rootPointer;
      const pointer = rootBlock && pointerIn(volume, rootBlock, address);
      const block = pointer?.from?.node.address;
      return pointer ? [{ block, trees: union([[holder], block ? treesAbove(block) : []]) }] : [];
    }
    // The root block of a relocation tree refers to itself.
    if (holder === address) return [{ block: undefined, trees: [TreeId.RELOC] }];
    const parent = blockAt(volume, holder);
    if (!parent) this.inspection.note(`block ${holder}, which holds ${address}, cannot be read`);
    const holders: Holder[] = [];
    for (let slot = 0; parent && slot < parent.count; slot++) {
      const item = parent.isLeaf ? new ItemView().moveTo(parent, slot) : undefined;
      if (item ? !pointsAt(item, address) : parent.child(slot) !== address) continue;
      holders.push({ block: holder, trees: treesAbove(holder), item });
    }
    // A block that was freed keeps its content, and holds nothing.
    return holders.filter(({ trees }) => trees.length > 0);
  }

  /** Every tree that reaches a block. Where its references do not tell, the trees are searched. */
  treesAbove(block: Logical, depth = 0): readonly number[] {
    let trees = this.treesByBlock.get(block);
    if (trees || depth > MAX_LEVELS) return trees ?? [];
    // With damage, references can form a ring.
    this.treesByBlock.set(block, []);
    const found = this.extentAt(block)?.references.map((reference) =>
      reference.isData ? [] : this.holdersOf(reference, depth).flatMap((each) => each.trees),
    );
    const isBorneOut = found?.length && found.every((each) => each.length > 0);
    trees = union(
      isBorneOut ? found : [pointersTo(this.inspection.volume, block).map(({ tree }) => tree)],
    );
    this.treesByBlock.set(block, trees);
    return trees;
  }

  private noted(lookup: Lookup<ExtentRecord>, address: Logical): ExtentRecord | undefined {
    return this.inspection.noted(lookup, TreeId.EXTENT, `the record of ${address}`);
  }

  /** A data reference names the file offset at which the start of the whole extent would lie. */
  private fileExtentsOf({ address, size, holder, inode, offset }: Reference): ItemView[] {
    const tree = this.inspection.volume.tree(holder);
    const keyAt = (at: number): ReturnType<typeof key> =>
      key(inode, KeyType.EXTENT_DATA, Math.max(at, 0));
    const reach = Math.max(size, MAX_COMPRESSED_EXTENT_SIZE);
    const range = { first: keyAt(offset), last: keyAt(offset + reach) };
    return [...(tree ? this.inspection.items(tree, range) : [])].filter(
      (item) =>
        pointsAt(item, address) &&
        originInFile(item) === offset &&
        item.leaf.owner === holder &&
        !this.extentAt(item.leaf.address)?.holdsByAddress,
    );
  }
}

function pointsAt(item: ItemView, address: Logical): boolean {
  return pointsAtDisk(item) && fileExtent.diskBytenr.get(item.view, item.at) === address;
}

function union(lists: readonly (readonly number[])[]): number[] {
  return [...new Set(lists.flat())].sort((a, b) => a - b);
}
