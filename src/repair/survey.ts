/**
 * The one full walk of the filesystem as it is. It reads each block once, however many trees share it.
 * Leaves: the subtrees that can stay, the space that must not be touched, and the bad mirrors.
 */
import { sameBytes, sameBytesAt } from "../base/bytes.ts";
import { addTo } from "../base/collections.ts";
import type { IntervalSet } from "../base/interval-set.ts";
import { NumberMap } from "../base/number-map.ts";
import { roundDown, roundUp } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { chargedSubvolume } from "../ondisk/back-references.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { extentItem, isDataExtent, isExtentItem } from "../ondisk/extent-items.ts";
import { compareKeys, isSubvolumeId, TreeId } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import { blockHeader, ItemView, type Transient, type TreeBlock } from "../ondisk/tree-block.ts";
import { isStoredCopy } from "../volume/address-space.ts";
import { childPointer, type BlockPointer } from "../volume/block-pointer.ts";
import { isNode, isVirtualAddress } from "../volume/block-store.ts";
import type { CheckedBlock } from "../volume/checked-block.ts";
import type { Chunk } from "../volume/chunk.ts";
import type { Root } from "../volume/root.ts";
import type { Volume } from "../volume/volume.ts";
import { Block } from "./blocks/block.ts";
import { writesToCopy, type Write } from "./commit/changes.ts";
import { DataReferences } from "./data/data-references.ts";
import { hasStaleStripe, isWritable, staleMembers, unreadableChunks } from "./devices.ts";
import { NumberTable } from "./number-table.ts";

/** `OWNER` is the subvolume that simple quotas charge, or 0. */
export const Recorded = { START: 0, LENGTH: 1, GENERATION: 2, OWNER: 3 } as const;

/** Whether bytes open as a tree block of the filesystem does, of whatever age. */
export function opensBlockOf(bytes: Uint8Array, { metadataUuid }: Superblock): boolean {
  return sameBytesAt(bytes, blockHeader.fsid.start, metadataUuid, 0, metadataUuid.length);
}

export class Survey {
  readonly references = new DataReferences();
  /** The data extents that the old extent tree lists, by address. */
  readonly recorded = new NumberTable(Object.keys(Recorded).length);
  /** The places, aligned to the node size, of the blocks that the old trees point at, list or draw on. */
  readonly occupied = new NumberMap();
  /** The writes that mend the bad copies of a block that has a good one. */
  readonly badCopies = new Map<Logical, Write[]>();
  newestGeneration = 0;
  /** Whether a block was lost, came from salvage, or cannot be mended where it lies. */
  metDamage = false;
  chunkTreeUuid: Uint8Array | undefined;

  /** The blocks that are flawless, with all below them. */
  private readonly sound = new Map<Logical, Block>();
  /** The blocks with a bad copy that is another block of the filesystem, as after a lost write. */
  private readonly overOldBlocks = new Set<Logical>();
  private readonly unreadableChunks: ReadonlySet<Chunk>;
  private readonly spare: Uint8Array;

  private constructor(
    readonly volume: Volume,
    private readonly task: Task,
    private readonly badBlocks: IntervalSet | undefined,
  ) {
    this.unreadableChunks = new Set(unreadableChunks(volume));
    this.spare = new Uint8Array(volume.superblock.nodeSize);
  }

  /** A diagnosis saves it from reading the copies that have just been compared. */
  static async of(volume: Volume, task: Task, diagnosis?: Diagnosis): Promise<Survey> {
    const hasStale = staleMembers(volume).length > 0;
    const survey = new Survey(volume, task, hasStale ? undefined : diagnosis?.badBlocks);
    const { root, chunk, log } = volume.rootPointers;
    task.begin("Surveying the trees");
    for (const rootBlock of log ? [root, chunk, log] : [root, chunk]) await survey.visit(rootBlock);
    for (const each of [...volume.roots(), ...volume.logRoots()]) {
      await survey.visit(each.pointer, each);
    }
    if (survey.needsSalvage) survey.spareOldCopies();
    return survey;
  }

  /** Whether a restore may draw on blocks that no tree points at. */
  get needsSalvage(): boolean {
    return this.metDamage || this.volume.problems.length > 0 || this.volume.doubt !== undefined;
  }

  get soundBlocks(): Iterable<Block> {
    return this.sound.values();
  }

  /** The subtree that a pointer leads to, if it can stay as it is and is what the pointer says. */
  soundBlockAt(pointer: BlockPointer): Block | undefined {
    const block = this.sound.get(pointer.address);
    if (block?.generation !== pointer.generation || block.level !== pointer.level) return undefined;
    const { tree, from, limit } = pointer;
    const mayShare = (isSubvolumeId(tree) || tree === TreeId.RELOC) && isSubvolumeId(block.owner);
    if (block.owner !== tree && !mayShare) return undefined;
    if (from && compareKeys(block.firstKey, from.node.key(from.slot)) !== 0) return undefined;
    if (limit && compareKeys(block.lastKey, limit.node.key(limit.slot)) >= 0) return undefined;
    return block;
  }

  /** Such a copy is not mended in place, so its block moves, and all above it. Children come first. */
  private spareOldCopies(): void {
    const { sound, overOldBlocks } = this;
    for (const [address, { children }] of overOldBlocks.size > 0 ? sound : []) {
      const moves = overOldBlocks.has(address) || children.some((each) => !sound.has(each.address));
      if (moves) sound.delete(address);
    }
  }

  private async visit(pointer: BlockPointer, root?: Root): Promise<Block | undefined> {
    const known = this.soundBlockAt(pointer);
    if (known) return known;
    this.task.advance(this.spare.length);
    if (this.task.due) await this.task.pause();
    this.occupy(pointer.address);
    const read = this.volume.blocks.readTransient(pointer);
    const isOnDisk = read.ok && !read.copies && !isVirtualAddress(pointer.address);
    const isPlaced = isOnDisk && this.surveyCopies(pointer, read.block);
    this.metDamage ||= !isPlaced;
    if (!read.ok) return undefined;

    const { block } = read;
    this.occupy(block.address);
    if (isOnDisk) this.noteBlock(block);
    const firstReference = this.references.length;
    const children = isNode(block) ? await this.visitChildren(pointer, block, root) : [];
    if (block.isLeaf) this.references.addLeaf(block);
    if (block.isLeaf && pointer.tree === TreeId.EXTENT) this.noteExtents(block);
    if (!isPlaced || !children || !this.canStay(block)) return undefined;

    const kept = this.sound.get(block.address) ?? Block.kept(block, children);
    if (block.isLeaf) {
      kept.firstReference = firstReference;
      kept.endReference = this.references.length;
    }
    this.sound.set(block.address, kept);
    return kept;
  }

  /** Undefined unless all of them are sound. */
  private async visitChildren(
    pointer: BlockPointer,
    node: TreeBlock,
    root: Root | undefined,
  ): Promise<Block[] | undefined> {
    const children = [];
    for (let slot = 0; slot < node.count; slot++) {
      if (root?.hasDropped(node, slot)) continue;
      const child = await this.visit(childPointer(pointer, node, slot), root);
      if (!child) continue;
      children.push(child);
      child.isChild = true;
    }
    return children.length === node.count && node.count > 0 ? children : undefined;
  }

  private occupy(address: Logical): void {
    const size = this.spare.length;
    if (address < 0) return;
    this.occupied.set(roundDown(address, size), 1);
    this.occupied.set(roundUp(address, size), 1);
  }

  private canStay(block: Transient<CheckedBlock>): boolean {
    const chunk = this.volume.chunks.find(block.address)!;
    return (
      block.problems.length === 0 &&
      (chunk.flags & (BlockGroupFlag.METADATA | BlockGroupFlag.SYSTEM)) !== 0 &&
      !chunk.crossesStripe(block.address, block.bytes.length)
    );
  }

  private noteBlock(block: Transient<CheckedBlock>): void {
    // The log is of a generation that was never committed.
    if (block.owner !== TreeId.LOG && block.problems.length === 0) {
      this.newestGeneration = Math.max(this.newestGeneration, block.generation);
    }
    this.chunkTreeUuid ??= new Uint8Array(blockHeader.chunkTreeUuid.read(block.view, 0));
  }

  /** Notes the writes that mend its bad copies. False if it has to move instead. */
  private surveyCopies(pointer: BlockPointer, block: Transient<CheckedBlock>): boolean {
    const { volume, spare } = this;
    const { address, bytes } = block;
    const chunk = volume.chunks.find(address)!;
    if (this.unreadableChunks.has(chunk)) return false;
    if (this.badBlocks?.overlaps(address, address + 1) === false) return true;
    // Parity is not written in place, where a power cut would harm the other blocks of its row.
    if (chunk.profile.parity > 0 && hasStaleStripe(chunk, volume)) {
      return volume.space.routes(address).every((route) => {
        const outcome = route.allowsStale
          ? volume.blocks.compareCopy(pointer, block, route)
          : "same";
        return outcome === "same" || outcome === "missing-device";
      });
    }
    for (const route of volume.space.routes(address)) {
      if (!isStoredCopy(route) || volume.blocks.compareCopy(pointer, block, route) === "same") {
        continue;
      }
      const { copy } = route;
      if (!isWritable(volume, chunk.locate(address, copy).devid)) continue;
      const failure = volume.space.read(spare, address, { copy, allowsStale: true });
      if (!failure && sameBytes(spare, bytes)) continue;
      if (!failure && opensBlockOf(spare, volume.superblock)) this.overOldBlocks.add(address);
      for (const write of writesToCopy(chunk, address, new Uint8Array(bytes), copy)) {
        addTo(this.badCopies, address, write);
      }
    }
    return true;
  }

  private noteExtents(leaf: Transient): void {
    const item = new ItemView<Transient>();
    const { recorded } = this;
    for (let slot = 0; slot < leaf.count; slot++) {
      const { view, at, objectid, offset } = item.moveTo(leaf, slot);
      if (!isDataExtent(item)) {
        if (isExtentItem(item)) this.occupy(objectid);
        continue;
      }
      const row = recorded.addRow();
      recorded.set(row, Recorded.START, objectid);
      recorded.set(row, Recorded.LENGTH, offset);
      recorded.set(row, Recorded.GENERATION, extentItem.generation.get(view, at));
      recorded.set(row, Recorded.OWNER, chargedSubvolume(item));
    }
  }
}
