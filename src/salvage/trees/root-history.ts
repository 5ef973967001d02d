import { isZeros, toHex } from "../../base/bytes.ts";
import { remembered } from "../../base/once.ts";
import { inodeItem } from "../../ondisk/file-items.ts";
import { isSubvolumeId, KeyType, TreeId } from "../../ondisk/key.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { Root } from "../../volume/root.ts";
import type { FoundBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";

/** By owner, the last generation in which a block of that owner can have come into a tree. */
type Lineage = ReadonlyMap<number, number>;

/** What the root tree has said in any generation that survives, and so who descends from whom. */
export class RootHistory {
  /** By tree, its newest root item. */
  readonly roots = new Map<number, Root>();
  /** By subvolume, its newest ROOT_BACKREF. */
  readonly places = new Map<number, ItemView>();
  private readonly byUuid = new Map<string, Root>();
  private readonly lineages = new Map<number, Lineage>();

  constructor(private readonly evidence: Evidence) {
    const leaves = evidence.catalog().overlapping(TreeId.ROOT, 0);
    for (const found of leaves.sort((a, b) => b.generation - a.generation)) {
      const leaf = evidence.read(found);
      const item = new ItemView();
      for (let slot = 0; leaf && slot < leaf.count; slot++) this.note(item.moveTo(leaf, slot));
    }
  }

  /** Whether a block can have been part of a tree at some time. */
  mayHaveHeld(tree: number, block: FoundBlock): boolean {
    if (block.owner === tree) return true;
    const fork = this.lineageOf(tree).get(block.owner);
    if (fork === undefined) return false;
    return block.generation <= fork || (block.isRelocated && this.lastChangeIn(block) <= fork);
  }

  /** Whether one is a snapshot of the other, or both are of a third. */
  areRelated(a: number, b: number): boolean {
    return [...this.lineageOf(a).keys()].some((owner) => this.lineageOf(b).has(owner));
  }

  /** A balance copies shared blocks, and only the inodes in a copy still tell its true age. */
  private lastChangeIn(found: FoundBlock): number {
    const leaf = found.level === 0 ? this.evidence.read(found) : undefined;
    const item = new ItemView();
    let last = 0;
    for (let slot = 0; leaf && slot < leaf.count; slot++) {
      const { type, view, at } = item.moveTo(leaf, slot);
      if (type === KeyType.INODE_ITEM) last = Math.max(last, inodeItem.transid.get(view, at));
    }
    return last;
  }

  private note(item: ItemView): void {
    const { objectid: id, type } = item;
    if (type === KeyType.ROOT_ITEM && !this.roots.has(id)) {
      const root = new Root(item);
      this.roots.set(id, root);
      if (!isZeros(root.fields.uuid)) this.byUuid.set(toHex(root.fields.uuid), root);
    }
    if (type === KeyType.ROOT_BACKREF && !this.places.has(id)) {
      this.places.set(id, new ItemView().moveTo(item.leaf, item.slot));
    }
  }

  private lineageOf(tree: number): Lineage {
    return remembered(this.lineages, tree, () => {
      const lineage = new Map([[tree, Infinity]]);
      if (!isSubvolumeId(tree)) return lineage;
      let fork = Infinity;
      for (let root = this.roots.get(tree); root;) {
        // A snapshot's key holds the generation in which it was taken.
        fork = Math.min(fork, Number(root.key.offset || root.fields.otransid));
        root = this.byUuid.get(toHex(root.fields.parentUuid));
        if (!root || lineage.has(root.id)) break;
        lineage.set(root.id, fork);
      }
      this.addOwnersOfChildren(tree, lineage);
      return lineage;
    });
  }

  /** An ancestor may be long gone, and still own blocks that the tree's nodes point at. */
  private addOwnersOfChildren(tree: number, lineage: Map<number, number>): void {
    const catalog = this.evidence.catalog();
    for (const found of catalog.ownedBy(tree, 1)) {
      const node = this.evidence.read(found);
      for (let slot = 0; node && slot < node.count; slot++) {
        const child = catalog.find(node.child(slot), node.childGeneration(slot));
        if (!child || child.isRelocated) continue;
        lineage.set(child.owner, Math.max(lineage.get(child.owner) ?? 0, child.generation));
      }
    }
  }
}
