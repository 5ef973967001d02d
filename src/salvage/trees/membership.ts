import { once, remembered } from "../../base/once.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { isFileTreeId, TreeId } from "../../ondisk/key.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { FoundBlock } from "./catalog.ts";
import { lacksOnlyRootBlocks, type UnfoundBlock } from "./block-inventory.ts";
import type { Evidence } from "./evidence.ts";
import type { ExtentWitness, LiveBlock } from "./extent-witness.ts";

/** Whether a block lay below the lost one, given that its keys fit. */
export type MemberStatus = "proven" | "possible" | "ruled-out";

/** Judges which blocks lay below one lost node. */
export class Membership {
  private readonly extents: ExtentWitness | undefined;
  /** The trees that reach the lost node. One of them wrote it, and its children name that one. */
  private readonly holders: ReadonlySet<number>;
  private readonly provenParents = new Map<Logical, boolean>();
  private readonly lastSnapshot = once(
    () => this.evidence.plain.root(this.lost.tree)?.fields.lastSnapshot ?? Infinity,
  );

  /**
   * The children of a node that several trees share name only its writer. If such a node is lost as
   * well, nothing ties them to this tree.
   */
  private readonly hasLostSharedNode = once(() =>
    this.evidence
      .inventory()
      .unfound.some(
        (block) =>
          block.level > 0 &&
          this.isHeld(block) &&
          block.roots.some((root) => !this.holders.has(root)),
      ),
  );

  constructor(
    private readonly evidence: Evidence,
    private readonly lost: BlockPointer,
  ) {
    this.extents = lost.tree === TreeId.EXTENT ? undefined : evidence.extents();
    const own = this.extents?.about(lost.address);
    const isListed = typeof own === "object" && own.generation === lost.generation;
    this.holders = new Set([lost.tree, ...(isListed ? own.roots : [])]);
    // A tree that is being deleted, or that the extent tree does not know, has other rules.
    if (own === "free" && evidence.plain.chunks.find(lost.address)) this.extents = undefined;
  }

  standingOf(block: FoundBlock): MemberStatus {
    if (block.generation > this.lost.generation) return "ruled-out";
    const live = this.extents?.about(block.address);
    if (live === undefined) return this.standingBySpace(block);
    if (live === "free" || live.generation !== block.generation) return "ruled-out";
    if (this.isHeld(live)) return "proven";
    const isOpen = !this.evidence.inventory().isWhole || this.hasLostSharedNode();
    return isOpen ? this.standingByDescent(block) : "ruled-out";
  }

  /** The leaves that lay below the lost node, or elsewhere in its tree, and were not found. */
  unfoundLeaves(): UnfoundBlock[] {
    const unfound = this.extents ? this.evidence.inventory().unfound : [];
    return unfound.filter((block) => block.level === 0 && this.isHeld(block));
  }

  /** Whether it is certain that no leaf is missing unnoticed. */
  knowsEveryLeaf(): boolean {
    if (!this.extents || !this.evidence.inventory().isWhole) {
      return lacksOnlyRootBlocks(this.evidence, this.lost.address);
    }
    if (!this.hasLostSharedNode()) return this.unfoundLeaves().every(({ keys }) => keys);
    return this.evidence.inventory().unfound.every(({ level }) => level > 0);
  }

  private isHeld({ level, generation, roots, parents }: LiveBlock): boolean {
    if (level >= this.lost.level || generation > this.lost.generation) return false;
    return (
      roots.some((root) => this.holders.has(root)) ||
      parents.some((parent) => parent === this.lost.address || this.isHeldParent(parent, level))
    );
  }

  private isHeldParent(address: Logical, childLevel: number): boolean {
    return remembered(this.provenParents, address, () => {
      const parent = this.extents?.about(address);
      return typeof parent === "object" && parent.level > childLevel && this.isHeld(parent);
    });
  }

  /** The free space tree says that a block is in use, but not by which of the trees that may share it. */
  private standingBySpace(block: FoundBlock): MemberStatus {
    const { tree } = this.lost;
    const isFree = this.evidence.isFree(block.address);
    if (isFree) return "ruled-out";
    const isUnshared =
      !isFileTreeId(tree) ||
      (block.owner === tree && !block.isRelocated && block.generation > this.lastSnapshot());
    return isFree === false &&
      isUnshared &&
      this.isLatestAtItsAddress(block) &&
      !this.isOverlaid(block)
      ? "proven"
      : this.standingByDescent(block);
  }

  /** After a lost write, space in use holds a dead block. A mirror may show that. */
  private isLatestAtItsAddress({ address, generation }: FoundBlock): boolean {
    return this.evidence.catalog().find(address)?.generation === generation;
  }

  /**
   * Leaves of one tree never overlap. The free space tree may still call the older one used: mkfs
   * leaves entries in it for the chunks that it removes.
   */
  private isOverlaid({ owner, level, keys, generation }: FoundBlock): boolean {
    if (level > 0 || !keys) return false;
    return this.evidence
      .catalog()
      .overlapping(owner, 0, [keys])
      .some(
        (leaf) =>
          leaf.owner === owner &&
          !leaf.isRelocated &&
          leaf.generation > generation &&
          leaf.generation <= this.lost.generation,
      );
  }

  private standingByDescent(block: FoundBlock): MemberStatus {
    const { tree } = this.lost;
    const fits = block.owner === tree || this.evidence.history().mayHaveHeld(tree, block);
    return fits ? "possible" : "ruled-out";
  }
}
