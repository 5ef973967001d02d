/** What the rest of the filesystem says about a block or an extent. It corrects nothing on the way. */
import type { Logical } from "../../ondisk/addresses.ts";
import { key, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import { rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { BlockTree } from "../../volume/block-tree.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import { ExtentTree } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { backupRootPointers } from "../backup-roots.ts";

/** A tree block as the extent tree lists it, once for each holder. */
interface Listing {
  readonly address: Logical;
  readonly level: number;
  readonly generation: number;
  /** Undefined if it is held by address. */
  readonly tree: number | undefined;
}

export class CrossReferences {
  readonly volume: Volume;
  private readonly lastSnapshots = new Map<number, number>();
  private listed: Listing[] | undefined;

  constructor(volume: Volume) {
    this.volume = volume.with({ blocks: volume.blocks.unaided() });
  }

  /** Nothing can be of a later generation, not even the log. */
  get newestGeneration(): number {
    return this.volume.superblock.generation + 1;
  }

  /** Whatever block lies at an address and says so itself. */
  blockAt(address: Logical): CheckedBlock | undefined {
    const { space, blocks, superblock } = this.volume;
    const correctedBlock = blocks.corrected.at(address);
    if (correctedBlock || address % superblock.sectorSize !== 0) return correctedBlock;
    for (const route of space.routes(address)) {
      const block = blocks.readUnreferenced(address, route);
      if (block instanceof CheckedBlock) return block;
    }
    return undefined;
  }

  /** The block that a pointer leads to, if it has the level and generation; its keys may be any. */
  blockBehind({ address, level, generation }: BlockPointer): CheckedBlock | undefined {
    const block = this.blockAt(address);
    return block?.level === level && block.generation === generation ? block : undefined;
  }

  firstKeyBehind(pointer: BlockPointer): Key | undefined {
    const block = this.blockBehind(pointer);
    return block && block.count > 0 ? block.key(0) : undefined;
  }

  /** Looked up anew each time, since a correction may bring it within reach. */
  get extents(): ExtentTree {
    const { volume } = this;
    const { superblock, rootPointers } = volume;
    const [backup] = backupRootPointers(superblock, TreeId.EXTENT, rootPointers.root.generation);
    const rootBlock = volume.root(TreeId.EXTENT)?.pointer ?? backup;
    return new ExtentTree(rootBlock && volume.treeAt(rootBlock), superblock.nodeSize);
  }

  /** Whether the extent tree has a block of that generation there; undefined if it cannot be asked. */
  isLive({
    address,
    generation,
  }: Pick<BlockPointer, "address" | "generation">): boolean | undefined {
    const record = this.extents.at(address);
    if (record.state !== "found") {
      return record.state === "lost" || record.doubt ? undefined : false;
    }
    if (record.value.doubt) return undefined;
    return record.value.generation === generation && record.value.level !== undefined;
  }

  /** As `isLive`, for a block at `address` that is held by the node or the tree of a pointer. */
  isHeldBy({ tree, from, generation }: BlockPointer, address: Logical): boolean | undefined {
    const isLive = this.isLive({ address, generation });
    const record = this.extents.at(address);
    if (!isLive || record.state !== "found") return isLive;
    return record.value.references.some(({ holder, isByAddress }) =>
      isByAddress
        ? holder === (from?.node.address ?? address)
        : holder === (from?.node.owner ?? tree),
    );
  }

  /** The live blocks of one level and generation. */
  blocksLike({ level, generation }: BlockPointer): Logical[] {
    const alike = this.listings().filter(
      (each) => each.level === level && each.generation === generation,
    );
    return [...new Set(alike.map(({ address }) => address))];
  }

  /** For each tree, the one highest block that it holds. It reads the whole extent tree. */
  rootBlocks(): Map<number, BlockPointer> {
    const highest = new Map<number, Listing & { isTied?: boolean }>();
    for (const listing of this.listings()) {
      if (listing.tree === undefined) continue;
      const other = highest.get(listing.tree);
      if (!other || listing.level > other.level) highest.set(listing.tree, listing);
      else if (listing.level === other.level) highest.set(listing.tree, { ...other, isTied: true });
    }
    return new Map(
      [...highest]
        .filter(([, { isTied }]) => !isTied)
        .map(([tree, rootBlock]) => [
          tree,
          rootBlockPointer(tree, rootBlock.address, rootBlock.level, rootBlock.generation),
        ]),
    );
  }

  /** Whether a sector of data has a checksum; undefined if the checksum tree cannot be asked. */
  hasChecksum(address: Logical): boolean | undefined {
    const { superblock, checksum } = this.volume;
    if (!Number.isSafeInteger(address)) return false;
    const bytesPerByte = superblock.sectorSize / checksum.size;
    const [first, last] = [Math.max(address - superblock.nodeSize * bytesPerByte, 0), address].map(
      (offset) => key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, offset),
    );
    const cursor = this.tree(TreeId.CSUM)?.items({ first: first!, last: last! });
    while (cursor?.next()) {
      if (address < cursor.item.offset + cursor.item.size * bytesPerByte) return true;
    }
    return cursor?.gaps.length === 0 ? false : undefined;
  }

  /** Whether a sector of data has the checksum that `sums` opens with, in any of its copies. */
  sectorMatches(address: Logical, sums: Uint8Array): boolean {
    const { space, checksum, superblock } = this.volume;
    const sector = new Uint8Array(superblock.sectorSize);
    return space
      .routes(address)
      .some((route) => !space.read(sector, address, route) && checksum.matches(sector, sums, 0));
  }

  /** No block that a subvolume has in common with another is newer than this. */
  lastSnapshotOf(id: number): number {
    let generation = this.lastSnapshots.get(id);
    generation ??= Number(this.volume.root(id)?.fields.lastSnapshot ?? Infinity);
    this.lastSnapshots.set(id, generation);
    return generation;
  }

  isRootBlock(tree: number, { address }: TreeBlock): boolean {
    return (this.tree(tree)?.rootPointer.address ?? address) === address;
  }

  /** Undefined for the log and relocation trees, of which there are several with one id. */
  tree(id: number): BlockTree | undefined {
    const isOneOfMany = id === TreeId.LOG || id === TreeId.RELOC;
    return isOneOfMany || !Number.isSafeInteger(id) ? undefined : this.volume.tree(id);
  }

  /** The first call reads the whole extent tree. */
  listings(): Listing[] {
    if (this.listed) return this.listed;
    const listings: Listing[] = [];
    for (const { address, level, generation, references } of this.extents.between()) {
      for (const { type, holder } of level === undefined ? [] : references) {
        const tree = type === KeyType.TREE_BLOCK_REF ? holder : undefined;
        listings.push({ address, level: level!, generation, tree });
      }
    }
    // A tree that could not be read may be in reach after the next correction.
    if (listings.length > 0) this.listed = listings;
    return listings;
  }
}
