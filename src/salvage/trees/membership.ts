import { remembered } from "../../base/once.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { TreeId, type KeyRange } from "../../ondisk/key.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { ExtentRecord } from "../../volume/extent-tree.ts";
import type { FilledBlock } from "./catalog.ts";
import { treesHolding, type UnfoundBlock } from "./inventory.ts";
import { leadsTo, type Judge } from "./judge.ts";

/** Follows back references, to tell which blocks lay below one lost node. */
export class Membership {
  /** The trees that reach the lost node. One of them wrote it, and its children name that one. */
  private readonly holders: ReadonlySet<number>;
  /** A tree that is being deleted, or that the extent tree does not know, has other rules. */
  private readonly isUnlisted: boolean;
  private readonly provenParents = new Map<Logical, boolean>();
  private hasUndecided = false;

  constructor(
    private readonly judge: Judge,
    private readonly lost: BlockPointer,
  ) {
    const isMapped = judge.evidence.plain.chunks.find(lost.address) !== undefined;
    const own = isMapped && lost.tree !== TreeId.EXTENT ? judge.listingAt(lost.address) : undefined;
    const isListed = typeof own === "object" && own.generation === lost.generation;
    this.holders = new Set([lost.tree, ...(isListed ? treesHolding(own) : [])]);
    this.isUnlisted = own !== undefined && !isListed;
  }

  /** For a block whose keys fit. */
  includes(block: FilledBlock): boolean {
    if (block.generation > this.lost.generation) return false;
    return this.judge.proves(block, this.lost.tree, (record) => this.isHeld(record, block.keys));
  }

  /** The blocks that lay below the lost node, or elsewhere in its tree, and were not found. */
  unfound(): UnfoundBlock[] {
    if (this.lost.tree === TreeId.EXTENT) return [];
    return this.judge.inventory().unfound.filter((block) => this.isHeld(block, block.keys));
  }

  /** Whether it is certain that no leaf is missing unnoticed. Ask it last. */
  knowsEveryLeaf(): boolean {
    if (this.lost.tree === TreeId.EXTENT || !this.judge.inventory().isWhole) return false;
    // The children of a node that several trees share name only its writer, which may be any of them.
    const isAccounted = (block: UnfoundBlock): boolean =>
      block.level === 0
        ? block.keys !== undefined
        : treesHolding(block).every((tree) => tree === this.lost.tree);
    return this.unfound().every(isAccounted) && !this.hasUndecided && !this.isUnlisted;
  }

  private isHeld(record: ExtentRecord, keys: KeyRange | undefined): boolean {
    const { lost } = this;
    const { level = Infinity, generation, references } = record;
    if (this.isUnlisted || level >= lost.level || generation > lost.generation) return false;
    return references.some(({ holder, isByAddress }) =>
      isByAddress
        ? holder === lost.address || this.isHeldParent(holder, level, keys)
        : holder === lost.tree || (this.holders.has(holder) && this.isBelowIn(holder, keys)),
    );
  }

  private isHeldParent(address: Logical, childLevel: number, keys: KeyRange | undefined): boolean {
    return remembered(this.provenParents, address, () => {
      const parent = this.judge.listingAt(address);
      if (typeof parent !== "object" || (parent.level ?? 0) <= childLevel) return false;
      return this.isHeld(parent, keys);
    });
  }

  /** Another tree that shares the lost node may have keys just past it that this one has deleted. */
  private isBelowIn(tree: number, keys: KeyRange | undefined): boolean {
    if (!keys) return true;
    const root = this.judge.statedRootBlock(tree);
    const isBelow = root && leadsTo(this.judge.evidence.plain, root, keys.first, this.lost);
    this.hasUndecided ||= isBelow === undefined;
    return isBelow === true;
  }
}
