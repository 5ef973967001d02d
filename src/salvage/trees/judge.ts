/**
 * The one place that says which blocks belong to the commit being recovered. All else only proposes.
 *
 * Proof is a match of address, generation and owner with a statement that is itself proven, in a
 * chain that starts at the superblock. An address alone proves nothing, since an older block lies in
 * the place of a lost write. Nor does a generation, since a sync can write a block that the same
 * transaction then replaces.
 */
import { once, remembered } from "../../base/once.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { isFileTreeId, isSubvolumeId, keysOf, TreeId, type Key } from "../../ondisk/key.ts";
import { CompatRo } from "../../ondisk/superblock.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { ExtentTree, type ExtentRecord } from "../../volume/extent-tree.ts";
import { rootsIn } from "../../volume/root.ts";
import { isProven } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { backupRootPointers } from "../backup-roots.ts";
import { pointerTo, type BlockIdentity, type FoundBlock } from "./catalog.ts";
import type { Evidence } from "./evidence.ts";
import { SpaceAccount, takeInventory, treesHolding } from "./inventory.ts";

/** What a proven part of the extent tree says of an address. */
export type Listing = ExtentRecord | "free";

export class Judge {
  /** Pieced together if need be, from leaves that are proven without it. */
  readonly extents = once(() => {
    const { volume, generation } = this.evidence;
    const root = this.statedRootBlock(TreeId.EXTENT);
    const tree = root?.generation === generation ? volume.treeAt(root) : undefined;
    return new ExtentTree(tree, volume.superblock.nodeSize);
  });
  readonly inventory = once(() => takeInventory(this.evidence, this.extents()));
  private readonly space = once(() => this.findSpace());
  private readonly extentLeaves = once(() => this.findExtentLeaves());
  private readonly former = new Map<number, BlockPointer | undefined>();

  constructor(readonly evidence: Evidence) {}

  /** By what can be reached of the root tree, or by the superblock's backup of the same commit. */
  statedRootBlock(tree: number): BlockPointer | undefined {
    const { plain, generation } = this.evidence;
    const root = plain.root(tree);
    if (root && !root.doubt) return root.pointer;
    return backupRootPointers(plain.superblock, tree, generation)[0];
  }

  /** Undefined where the extent tree is lost or in doubt. */
  listingAt(address: Logical): Listing | undefined {
    const record = this.extents().at(address);
    if (record.state === "found") return isProven(record.value) ? record.value : undefined;
    return record.state === "absent" && !record.doubt ? "free" : undefined;
  }

  /** Whether it is proven that no tree has the block. */
  isDead({ address, generation, owner }: BlockIdentity): boolean {
    const listing = owner === TreeId.EXTENT ? undefined : this.listingAt(address);
    if (listing) return listing === "free" || listing.generation !== generation;
    return this.isUsed(address) === false;
  }

  /**
   * Whether it is proven that a tree has the block. Where the extent tree lists it, `isHeld` says
   * whether the references lead to that tree.
   */
  proves(
    block: BlockIdentity,
    tree: number,
    isHeld = (record: ExtentRecord): boolean => treesHolding(record).includes(tree),
  ): boolean {
    const { address, generation, level } = block;
    if (tree === TreeId.EXTENT) return this.extentLeaves().get(address) === generation;
    const listing = this.listingAt(address);
    if (!listing) return this.provesBySpace(block, tree) || this.isRootLeafOfCommit(block, tree);
    if (listing === "free") return false;
    return listing.generation === generation && listing.level === level && isHeld(listing);
  }

  /**
   * Space that a transaction has written or freed is not given out again before its commit. So where
   * space is in use, it holds the block that this commit or the one before it had there.
   */
  private provesBySpace(block: BlockIdentity, tree: number): boolean {
    const { plain, generation, history } = this.evidence;
    if (block.owner !== tree || !this.isUsed(block.address)) return false;
    const isNew = block.generation === generation;
    const former = isNew
      ? undefined
      : remembered(this.former, tree, () => this.formerRootBlock(tree));
    if (former && isSameBlock(former, block)) return true;
    if (!isNew && history().lastNamed(block) >= generation - 1) return true;
    // Space does not tell which of the trees that shared a block still has it.
    const lastSnapshot = isFileTreeId(tree) ? history().roots.get(tree)?.fields.lastSnapshot : 0;
    if (block.generation <= (lastSnapshot ?? Infinity)) return false;
    if (isNew) return true;
    const isKnown = !isFileTreeId(tree) || plain.root(tree) !== undefined;
    const first = this.evidence.catalog().find(block.address, block.generation)?.keys?.first;
    return isKnown && !!former && !!first && leadsTo(plain, former, first, block) === true;
  }

  /** That of the commit before, by the superblock's backups. */
  private formerRootBlock(tree: number): BlockPointer | undefined {
    const { plain, generation } = this.evidence;
    const [stated] = backupRootPointers(plain.superblock, tree, generation - 1);
    const [root] = backupRootPointers(plain.superblock, TreeId.ROOT, generation - 1);
    if (stated || !root) return stated;
    return plain.with({ rootPointers: { ...plain.rootPointers, root } }).root(tree)?.pointer;
  }

  private isRootLeafOfCommit(block: BlockIdentity, tree: number): boolean {
    const { plain, generation } = this.evidence;
    if (tree !== TreeId.ROOT || block.generation !== generation) return false;
    if (block.level > 0 || this.isUsed(block.address) === false) return false;
    return isWrittenByCommit(plain, pointerTo(block));
  }

  /**
   * The blocks that the superblock names and that every commit writes. They get their places last, so
   * an account of space that has them is not from the middle of the transaction.
   */
  private lastWritten(): BlockPointer[] {
    const { plain, generation } = this.evidence;
    return [plain.rootPointers.root, this.statedRootBlock(TreeId.EXTENT) ?? []]
      .flat()
      .filter((block) => block.generation === generation && plain.chunks.find(block.address));
  }

  /** By address, the generation of each. The extent tree lists its own leaves, so one proves the next. */
  private findExtentLeaves(): Map<Logical, number> {
    const { plain, generation, catalog } = this.evidence;
    const extentsIn = (leaf: BlockIdentity): ExtentTree =>
      new ExtentTree(plain.treeAt(pointerTo(leaf)), plain.superblock.nodeSize);
    const lists = (leaf: FoundBlock, block: BlockPointer): boolean => {
      const record = extentsIn(leaf).at(block.address);
      return record.state === "found" && record.value.generation === block.generation;
    };
    const anchors = this.lastWritten().flatMap((block) =>
      catalog()
        .overlapping(TreeId.EXTENT, 0, [keysOf(block.address)])
        .filter((leaf) => leaf.generation === generation && !this.isDead(leaf))
        .filter((leaf) => lists(leaf, block))
        .filter((_, __, all) => all.length === 1),
    );
    const pending: BlockIdentity[] = catalog()
      .ownedBy(TreeId.EXTENT)
      .filter((block) => this.provesBySpace(block, TreeId.EXTENT));
    pending.push(...anchors, ...this.reachableExtentLeaves());
    const proven = new Map<Logical, number>();
    for (let block = pending.pop(); block; block = pending.pop()) {
      if (proven.has(block.address)) continue;
      proven.set(block.address, block.generation);
      for (const record of block.level === 0 ? extentsIn(block).between() : []) {
        const found = catalog().find(record.address, record.generation);
        if (found?.owner === TreeId.EXTENT && isProven(record)) pending.push(found);
      }
    }
    return proven;
  }

  private reachableExtentLeaves(): BlockIdentity[] {
    const { plain, catalog } = this.evidence;
    const root = this.statedRootBlock(TreeId.EXTENT);
    const leaves = root ? catalog().overlapping(TreeId.EXTENT, 0) : [];
    return leaves.filter((leaf) => leadsTo(plain, root!, leaf.keys.first, leaf));
  }

  /** Undefined where the free space tree is lost or not proven. */
  private isUsed(address: Logical): boolean | undefined {
    return this.space().isUsed(address);
  }

  private findSpace(): SpaceAccount {
    const { plain, generation, catalog } = this.evidence;
    const account = new SpaceAccount(plain.superblock.sectorSize);
    if (!plain.superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE_VALID)) return account;
    const stated = this.statedRootBlock(TreeId.FREE_SPACE);
    if (stated) account.add(plain.treeAt(stated));
    const anchors = this.lastWritten();
    for (const leaf of catalog().overlapping(TreeId.FREE_SPACE, 0)) {
      if (leaf.generation !== generation) continue;
      const tree = plain.treeAt(pointerTo(leaf));
      const own = new SpaceAccount(plain.superblock.sectorSize).add(tree);
      const answers = anchors.map(({ address }) => own.isUsed(address));
      if (answers.includes(true) && !answers.includes(false)) account.add(tree);
    }
    return account;
  }
}

/**
 * Whether a block of the root tree is from the end of its transaction, and not from its middle. Only a
 * commit sets the root item of a tree that was there before.
 */
export function isWrittenByCommit(volume: Volume, block: BlockPointer): boolean {
  const { generation } = block;
  const [backup] = backupRootPointers(volume.superblock, TreeId.EXTENT, generation);
  const roots = rootsIn(volume.treeAt(block));
  const extents = roots.find(({ id }) => id === TreeId.EXTENT)?.pointer;
  if (extents) return backup ? isSameBlock(extents, backup) : extents.generation === generation;
  return roots.some(
    ({ id, pointer, fields }) =>
      isSubvolumeId(id) && pointer.generation === generation && fields.otransid < generation,
  );
}

type BlockName = Pick<BlockIdentity, "address" | "generation" | "level">;

function isSameBlock(a: BlockName, b: BlockName): boolean {
  return a.address === b.address && a.generation === b.generation && a.level === b.level;
}

/** Whether a search for a key comes by a block; undefined if a node on the way is lost or in doubt. */
export function leadsTo(
  { blocks }: Volume,
  rootBlock: BlockPointer,
  key: Key,
  block: BlockName,
): boolean | undefined {
  let pointer = rootBlock;
  while (pointer.level > block.level) {
    const read = blocks.read(pointer);
    if (!read.ok || read.block.doubt || read.block.gaps.length > 0) return undefined;
    const node = read.block;
    const after = node.slotsUpTo(key);
    if (after === 0) return false;
    pointer = childPointer(pointer, node, after - 1);
  }
  return isSameBlock(pointer, block);
}
