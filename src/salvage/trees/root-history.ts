import { isZeros, toHex } from "../../base/bytes.ts";
import { remembered } from "../../base/once.ts";
import { inodeItem } from "../../ondisk/file-items.ts";
import { isSubvolumeId, KeyType, TreeId } from "../../ondisk/key.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { Root } from "../../volume/root.ts";
import { newestFirst, type BlockIdentity, type FoundBlock, type FoundBlocks } from "./catalog.ts";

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
  /** By tree, address and generation of a root block, the last commit that is known to have had it. */
  private readonly named = new Map<string, number>();
  /** By generation, when a subvolume was last changed in it, in seconds. */
  private readonly times = new Map<number, number>();

  constructor(private readonly evidence: FoundBlocks) {
    const leaves = evidence.catalog().overlapping(TreeId.ROOT, 0);
    for (const leaf of newestFirst(leaves, evidence.generation)) {
      const roots = [];
      for (const item of evidence.itemsIn(leaf)) {
        const { objectid: id, type } = item;
        if (type === KeyType.ROOT_ITEM) roots.push(new Root(item));
        if (type === KeyType.ROOT_BACKREF && !this.places.has(id)) {
          this.places.set(id, new ItemView().moveTo(item.leaf, item.slot));
        }
      }
      // The leaf may be from the middle of a transaction, and its items still those of the one before.
      const older = roots.filter(({ pointer, fields }) => fields.otransid < pointer.generation);
      const commit = Math.max(0, ...older.map(({ pointer }) => pointer.generation));
      for (const root of roots) this.note(root, Math.max(commit, root.pointer.generation));
    }
  }

  /** The last commit in which a block is known to have been its owner's root block; 0 if none. */
  lastNamed({ owner, address, generation }: BlockIdentity): number {
    return this.named.get([owner, address, generation].join()) ?? 0;
  }

  /** The time of the last change that is known up to a generation, in seconds; 0 if none is. */
  timeOf(generation: number): number {
    let last = 0;
    for (const [each, time] of this.times) if (each <= generation) last = Math.max(last, time);
    return last;
  }

  /** Whether a block can have been part of a tree at some time. */
  mayHaveHeld(tree: number, block: FoundBlock): boolean {
    if (block.owner === tree) return true;
    const fork = this.lineageOf(tree).get(block.owner);
    if (fork === undefined) return false;
    return block.generation <= fork || (block.isRelocated && this.lastChangeIn(block) <= fork);
  }

  /** The last generation in which two trees were the same, as snapshots are at first; 0 if never. */
  sharedUntil(a: number, b: number): number {
    if (a === b) return Infinity;
    const other = this.lineageOf(b);
    const forks = [...this.lineageOf(a)].map(([owner, fork]) =>
      Math.min(fork, other.get(owner) ?? 0),
    );
    return Math.max(...forks);
  }

  /** A balance copies shared blocks, and only the inodes in a copy still tell its true age. */
  private lastChangeIn(found: FoundBlock): number {
    let last = found.level === 0 ? 0 : found.generation;
    for (const { type, view, at } of this.evidence.itemsIn(found)) {
      if (type === KeyType.INODE_ITEM) last = Math.max(last, inodeItem.transid.get(view, at));
    }
    return last;
  }

  private note(root: Root, commit: number): void {
    const { id, pointer, fields } = root;
    remembered(this.named, [id, pointer.address, pointer.generation].join(), () => commit);
    remembered(this.times, Number(fields.ctransid), () => Number(fields.ctime.seconds));
    if (this.roots.has(id)) return;
    this.roots.set(id, root);
    if (!isZeros(fields.uuid)) this.byUuid.set(toHex(fields.uuid), root);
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
