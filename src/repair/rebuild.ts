/**
 * Turns a plan into a new generation of the filesystem: the primary trees by copy-on-write, and all
 * others derived from them and loaded in bulk. It writes nothing, and plans no write over the
 * `spared` states of the filesystem.
 */
import { randomBytes } from "node:crypto";
import type { Task } from "../base/task.ts";
import { formatCount, formatSize } from "../base/wording.ts";
import { measureQuotas } from "../fsck/quota-usage.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { TreeId } from "../ondisk/key.ts";
import { Incompat, type Superblock } from "../ondisk/superblock.ts";
import { blockHeader } from "../ondisk/tree-block.ts";
import { treeTitle } from "../print-tree/tree-names.ts";
import { isOfFilesystem } from "../volume/members.ts";
import { hasBrokenReplacement } from "../volume/replacement.ts";
import { rootsIn } from "../volume/root.ts";
import { Volume } from "../volume/volume.ts";
import { BlockOwnership, type PlannedTree } from "./block-ownership.ts";
import { Allocator } from "./blocks/allocator.ts";
import { BlockWriter } from "./blocks/block-writer.ts";
import type { Block } from "./blocks/block.ts";
import type { LeafPacker } from "./blocks/bulk-loader.ts";
import { placedWrites } from "./blocks/placed-writes.ts";
import { TreeRewriter } from "./blocks/tree-rewriter.ts";
import { removeSpaceCache } from "./caches.ts";
import { plannedDevices, type Changes, type Write } from "./commit/changes.ts";
import { superblockWrites } from "./commit/superblock-writes.ts";
import { DataExtents } from "./data/data-extents.ts";
import { dropStrayChecksums } from "./data/stray-checksums.ts";
import { DerivedTree } from "./derive/derived-tree.ts";
import { chunkTreeItems, deviceTreeItems } from "./derive/device-trees.ts";
import { QuotaTree } from "./derive/quota-tree.ts";
import { rootTreeItems } from "./derive/root-tree.ts";
import { packSpaceTrees } from "./derive/space-trees.ts";
import {
  deriveSuperblock,
  editedSuperblock,
  superblockToKeep,
  withNeededFeatures,
} from "./derive/superblocks.ts";
import { blankRootItem, DERIVED_TREES, listTrees } from "./derive/tree-list.ts";
import { uuidTreeItems } from "./derive/uuid-tree.ts";
import { DeviceLayout } from "./device-layout.ts";
import { isWritable } from "./devices.ts";
import { LossReporter } from "./loss-reporter.ts";
import { mirrorWrites } from "./mirrors.ts";
import type { Plan } from "./plan.ts";
import type { Survey } from "./survey.ts";
import { settleUnfinishedWork } from "./unfinished-work.ts";

export function rebuild(
  plan: Plan,
  survey: Survey,
  task: Task,
  spared: readonly Survey[] = [],
): Promise<Changes> {
  return new Rebuild(plan, survey, task, spared).run();
}

class Rebuild {
  private readonly superblock: Superblock;
  private readonly generation: number;
  private readonly layout: DeviceLayout;
  private readonly chunkTreeUuid: Uint8Array;
  private readonly derived = new Map<number, DerivedTree>();

  constructor(
    private readonly plan: Plan,
    private readonly survey: Survey,
    private readonly task: Task,
    private readonly spared: readonly Survey[],
  ) {
    const { volume } = plan;
    const generations = [...volume.members.values()]
      .filter((member) => isOfFilesystem(member, volume.superblock))
      .map((member) => member.superblock.generation);
    this.superblock = withNeededFeatures(
      editedSuperblock(superblockToKeep(plan), plan.superblock),
      volume.chunks.all,
    );
    this.generation =
      Math.max(volume.superblock.generation, survey.newestGeneration, ...generations) + 1;
    this.layout = new DeviceLayout(
      volume,
      spared.map((each) => each.volume),
    );
    this.chunkTreeUuid = survey.chunkTreeUuid ?? randomBytes(blockHeader.chunkTreeUuid.byteLength);
  }

  async run(): Promise<Changes> {
    const { plan, survey, layout, generation } = this;
    this.task.begin("Planning the new trees");
    settleUnfinishedWork(plan, survey);
    // It would describe the old generation.
    removeSpaceCache(plan);
    const derivedIds = listTrees(plan, this.superblock);
    const { ownership, data } = await this.rewritePrimaryTrees();
    layout.dropUnreadable(({ start, end }) => data.overlaps(start, end));
    const allocator = new Allocator([survey, ...this.spared], layout);
    this.placeBlocks(allocator, ownership, derivedIds);

    const roots = rootsIn(plan.tree(TreeId.ROOT));
    const hasQuotas = this.derived.has(TreeId.QUOTA);
    const quotas = hasQuotas ? new QuotaTree(plan, roots, data, generation) : undefined;
    let bytesUsed;
    do bytesUsed = await this.deriveTrees(ownership, data, quotas);
    while ([...this.derived.values()].some((tree) => tree.hasGrown));
    const superblock = deriveSuperblock(
      this.superblock,
      this.rootBlocksWith(ownership),
      layout,
      bytesUsed,
    );
    const writer = new BlockWriter(superblock, plan.volume.checksum, this.chunkTreeUuid, ownership);
    await this.deriveTrees(ownership, data, quotas, writer);

    this.describe(derivedIds, allocator);
    const mirrors = mirrorWrites(plan, survey, ownership.blocks);
    const superblocks = superblockWrites(plan.volume, superblock, (each) =>
      layout.deviceItem(each.devid),
    );
    const changes = async (): Promise<Changes> => ({
      blocks: (await this.writesFor(ownership, writer)).concat(mirrors),
      superblocks,
    });
    // Usage is measured on the planned filesystem, and then written into its quota tree.
    if (quotas) await this.countQuotas(quotas, await changes(), writer);
    return changes();
  }

  private async rewritePrimaryTrees(): Promise<{ ownership: BlockOwnership; data: DataExtents }> {
    const { plan, survey, task } = this;
    const losses = new LossReporter(plan);
    const rewriter = new TreeRewriter(survey, losses, task);
    losses.onRootTree();

    const trees: PlannedTree[] = [];
    for (const { id, key } of rootsIn(plan.tree(TreeId.ROOT))) {
      if (DERIVED_TREES.includes(id) || id === TreeId.CSUM) continue;
      trees.push({ id, key, rootBlock: await rewriter.rewrite(plan.tree(id)) });
    }
    const data = new DataExtents(survey, new BlockOwnership(trees), this.generation);
    await dropStrayChecksums(plan, data, task);
    const rootBlock = await rewriter.rewrite(plan.tree(TreeId.CSUM));
    trees.push({ id: TreeId.CSUM, key: blankRootItem(TreeId.CSUM).key, rootBlock });
    return { ownership: new BlockOwnership(trees), data };
  }

  /** The derived trees start with a block each, and take more as they are filled. */
  private placeBlocks(
    allocator: Allocator,
    ownership: BlockOwnership,
    derivedIds: readonly number[],
  ): void {
    const { generation } = this;
    for (const block of ownership.blocks.filter((each) => each.isNew)) {
      block.address = allocator.take(BlockGroupFlag.METADATA);
      block.generation = generation;
    }
    for (const id of [TreeId.CHUNK, TreeId.ROOT, ...derivedIds]) {
      const content = id === TreeId.CHUNK ? BlockGroupFlag.SYSTEM : BlockGroupFlag.METADATA;
      const allocate = (): number => allocator.take(content);
      this.derived.set(id, new DerivedTree(id, this.superblock.nodeSize, generation, allocate));
    }
  }

  /** Packs the derived trees once, and with `writer` for good. Gives the bytes in use. */
  private async deriveTrees(
    ownership: BlockOwnership,
    data: DataExtents,
    quotas: QuotaTree | undefined,
    writer?: BlockWriter,
  ): Promise<number> {
    const { plan, layout, derived, generation } = this;
    const { nodeSize, sectorSize } = this.superblock;
    const rootTree = plan.tree(TreeId.ROOT);
    const roots = rootsIn(rootTree);
    const fillings = new Map(Array.from(derived, ([id, tree]) => [id, tree.filling(writer)]));
    const packerOf = (id: number): LeafPacker | undefined => fillings.get(id)?.packer;
    const rootBlocks = this.rootBlocksWith(ownership);
    packerOf(TreeId.ROOT)!.addAll(
      rootTreeItems(rootTree, rootBlocks, ownership, nodeSize, generation),
    );
    packerOf(TreeId.CHUNK)!.addAll(chunkTreeItems(layout, sectorSize));
    packerOf(TreeId.DEV)!.addAll(deviceTreeItems(plan.volume, layout, this.chunkTreeUuid));
    packerOf(TreeId.UUID)?.addAll(uuidTreeItems(roots));
    packerOf(TreeId.QUOTA)?.addAll(quotas!.items());
    const extents = packerOf(TreeId.EXTENT)!;
    const bytesUsed = await packSpaceTrees(
      {
        chunks: layout.chunks,
        blocks: this.blocksWith(ownership),
        data,
        isSkinny: this.superblock.hasIncompat(Incompat.SKINNY_METADATA),
        ownerOf: (extent) => quotas?.ownerOf(extent) ?? data.recordedOwner(extent),
      },
      {
        extents,
        blockGroups: packerOf(TreeId.BLOCK_GROUP) ?? extents,
        freeSpace: packerOf(TreeId.FREE_SPACE),
      },
      this.task,
    );
    for (const { finish } of fillings.values()) finish();
    return bytesUsed;
  }

  private async countQuotas(
    quotas: QuotaTree,
    changes: Changes,
    writer: BlockWriter,
  ): Promise<void> {
    const planned = await Volume.open(plannedDevices(this.plan.volume, changes));
    const items = quotas.items(await measureQuotas(planned, this.task));
    const { packer, finish } = this.derived.get(TreeId.QUOTA)!.filling(writer);
    packer.addAll(items);
    finish();
  }

  private rootBlocksWith(ownership: BlockOwnership): Map<number, Block> {
    return new Map(
      [...ownership.trees, ...this.derived.values()].map(({ id, rootBlock }) => [id, rootBlock]),
    );
  }

  /** By address. */
  private blocksWith(ownership: BlockOwnership): Block[] {
    return [ownership, ...this.derived.values()]
      .flatMap((each) => each.blocks)
      .sort((a, b) => a.address - b.address);
  }

  private async writesFor(ownership: BlockOwnership, writer: BlockWriter): Promise<Write[]> {
    const { volume } = this.plan;
    const blocks = this.blocksWith(ownership).filter((each) => each.isNew);
    for (const block of blocks) {
      writer.seal(block);
      if (this.task.due) await this.task.pause();
    }
    return [...placedWrites(blocks, this.layout)].filter(({ devid }) => isWritable(volume, devid));
  }

  private describe(derivedIds: readonly number[], allocator: Allocator): void {
    const { plan, layout } = this;
    const trees = [TreeId.ROOT, TreeId.CHUNK, ...derivedIds].map(treeTitle);
    plan.fix(`build anew the ${trees.slice(0, -1).join(", ")} and ${trees.at(-1)}`);
    if (hasBrokenReplacement(plan.volume)) plan.fix("record the last replacement as cancelled");
    for (const devid of layout.resized) {
      plan.fix(`record the size of device ${devid} as ${formatCount(layout.sizeOf(devid))} bytes`);
    }
    if (layout.hasGrown) {
      plan.fix(`grow the filesystem to ${formatSize(layout.totalBytes)}, for room`);
    }
    for (const chunk of layout.added) {
      plan.fix(`add a chunk of ${formatSize(chunk.length)} at ${chunk.start} for the new blocks`);
    }
    for (const { start } of layout.dropped) {
      plan.fix(`drop the chunk at ${start}, which needs a missing device and holds nothing`);
    }
    if (allocator.overwritesOldBlocks) {
      plan.fix(
        "overwrite old tree blocks in free space, for lack of other room; salvage may need them, " +
          "so if the repair is cut short, undo it before a restore",
      );
    }
  }
}
