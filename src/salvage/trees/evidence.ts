import { IntervalSet } from "../../base/interval-set.ts";
import { once } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { addBitmap } from "../../ondisk/free-space-bitmap.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { CompatRo } from "../../ondisk/superblock.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";
import { backupRootPointers } from "../backup-roots.ts";
import { takeInventory } from "./block-inventory.ts";
import { newestFirst, pointerTo, type BlockIdentity, type Catalog } from "./catalog.ts";
import { ExtentWitness } from "./extent-witness.ts";
import { newestRootBlock, soleRootBlock } from "./root-blocks.ts";
import { RootHistory } from "./root-history.ts";

/**
 * All that tells what a lost block held. Each part is gathered when it is first needed.
 *
 * Two witnesses say which blocks are live. The extent tree may itself be pieced together, on the
 * word of the free space tree. That one is taken only as it lies on disk, so nothing rests on itself.
 */
export class Evidence {
  /** The same filesystem, with lost blocks pieced together once its fallback is set. */
  readonly volume: Volume;
  readonly catalog: () => Catalog;
  readonly history = once(() => new RootHistory(this));
  readonly inventory = once(() => takeInventory(this));
  readonly extents = once(() => this.findExtentWitness());
  /** By the free space tree; undefined if there is none, or it is damaged. */
  readonly usedSpace = once(() => this.readUsedSpace());

  constructor(
    /** The filesystem with no more than corrected blocks. */
    readonly plain: Volume,
    scan: () => Catalog,
    readonly task: Task,
  ) {
    this.volume = plain.with({ blocks: plain.blocks.fork() });
    this.catalog = once(scan);
  }

  /** That of the state to be recovered. */
  get generation(): number {
    return this.plain.rootPointers.root.generation;
  }

  read(found: BlockIdentity): CheckedBlock | undefined {
    const read = this.plain.blocks.read(pointerTo(found));
    return read.ok ? read.block : undefined;
  }

  /** Undefined without a free space tree. */
  isFree(address: Logical): boolean | undefined {
    const used = this.usedSpace();
    return used && !used.overlaps(address, address + 1);
  }

  /** By what is left of the root tree, or by the superblock's backup of the same commit. */
  statedRootBlock(tree: number): BlockPointer | undefined {
    const { plain } = this;
    return (
      plain.root(tree)?.pointer ?? backupRootPointers(plain.superblock, tree, this.generation)[0]
    );
  }

  /** Whether either witness says that a block is no longer in use. */
  isDead({ address, generation, owner }: BlockIdentity): boolean {
    const live = owner === TreeId.EXTENT ? undefined : this.extents()?.about(address);
    if (live === undefined) return this.isFree(address) ?? false;
    return live === "free" || live.generation !== generation;
  }

  private findExtentWitness(): ExtentWitness | undefined {
    const rootBlock =
      this.statedRootBlock(TreeId.EXTENT) ?? this.ifCurrent(newestRootBlock(this, TreeId.EXTENT));
    return rootBlock && new ExtentWitness(this.volume.treeAt(rootBlock), this.task);
  }

  private readUsedSpace(): IntervalSet | undefined {
    const { plain } = this;
    if (!plain.superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE_VALID)) return undefined;
    const found = (): BlockPointer | undefined =>
      this.ifCurrent(soleRootBlock(this.catalog().ownedBy(TreeId.FREE_SPACE), this.generation));
    const stated = plain.root(TreeId.FREE_SPACE)?.pointer;
    const rootBlock = stated ?? found();
    if (!rootBlock) return undefined;
    const groups = new IntervalSet();
    const free = new IntervalSet();
    const cursor = plain.treeAt(rootBlock).items();
    while (cursor.next()) {
      const { item } = cursor;
      const { objectid: start, offset: length, type } = item;
      if (cursor.suspect || cursor.doubt) return undefined;
      if (type === KeyType.FREE_SPACE_INFO) groups.add(start, start + length);
      if (type === KeyType.FREE_SPACE_EXTENT) free.add(start, start + length);
      if (type === KeyType.FREE_SPACE_BITMAP) {
        addBitmap(free, item.data(), start, start + length, plain.superblock.sectorSize);
      }
    }
    const used = groups.minus(free);
    return cursor.gaps.length === 0 && (stated || this.isFinal(used)) ? used : undefined;
  }

  /** A version from the middle of a transaction does not know the extent tree's last root block. */
  private isFinal(used: IntervalSet): boolean {
    const [last] = newestFirst(this.catalog().ownedBy(TreeId.EXTENT), this.generation);
    return last?.generation !== this.generation || used.overlaps(last.address, last.address + 1);
  }

  /** Every commit changes both witnesses, so an older one speaks of another state. */
  private ifCurrent(rootBlock: BlockPointer | undefined): BlockPointer | undefined {
    return rootBlock?.generation === this.generation ? rootBlock : undefined;
  }
}
