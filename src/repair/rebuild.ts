/**
 * Turns a plan into a new generation of the filesystem: the primary trees by copy-on-write, and all
 * others derived from them and loaded in bulk. It writes nothing.
 */
import { randomBytes } from "node:crypto";
import type { Task } from "../base/task.ts";
import { formatSize } from "../base/wording.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { keysOf, KeyType, TreeId } from "../ondisk/key.ts";
import { CompatRo, Incompat, type Superblock } from "../ondisk/superblock.ts";
import { blockHeader } from "../ondisk/tree-block.ts";
import { isOfFilesystem } from "../volume/members.ts";
import { eachItem } from "../volume/tree.ts";
import { Allocator } from "./blocks/allocator.ts";
import { BlockWriter } from "./blocks/block-writer.ts";
import type { Block } from "./blocks/block.ts";
import { LeafPacker } from "./blocks/bulk-loader.ts";
import { TreeRewriter } from "./blocks/tree-rewriter.ts";
import { removeSpaceCache } from "./caches.ts";
import { Census, type PlannedTree } from "./census.ts";
import { writesToCopy, type Changes, type Write } from "./commit/changes.ts";
import { superblockWrites } from "./commit/superblock-writes.ts";
import { DataExtents } from "./data/data-extents.ts";
import { DerivedTree } from "./derive/derived-tree.ts";
import { chunkTreeItems, deviceTreeItems } from "./derive/device-trees.ts";
import { QuotaTree } from "./derive/quota-tree.ts";
import { blankRootItem, rootsOf, rootTreeItems } from "./derive/root-tree.ts";
import { packSpaceTrees } from "./derive/space-trees.ts";
import { deriveSuperblock, editedSuperblock } from "./derive/superblocks.ts";
import { uuidTreeItems } from "./derive/uuid-tree.ts";
import { DeviceLayout } from "./device-layout.ts";
import { LossReporter } from "./loss-reporter.ts";
import { mirrorWrites } from "./mirrors.ts";
import type { Plan } from "./plan.ts";
import { dropStrayChecksums } from "./data/stray-checksums.ts";
import type { Survey } from "./survey.ts";
import { settleUnfinishedWork } from "./unfinished-work.ts";

const DERIVED_TREE_NAMES = new Map<number, string>([
  [TreeId.EXTENT, "extent"],
  [TreeId.BLOCK_GROUP, "block group"],
  [TreeId.FREE_SPACE, "free space"],
  [TreeId.DEV, "device"],
  [TreeId.UUID, "UUID"],
  [TreeId.QUOTA, "quota"],
]);

export function rebuild(plan: Plan, survey: Survey, task: Task): Promise<Changes> {
  return new Rebuild(plan, survey, task).run();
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
  ) {
    const { volume } = plan;
    const generations = [...volume.members.values()]
      .filter((member) => isOfFilesystem(member, volume.superblock))
      .map((member) => member.superblock.generation);
    this.superblock = editedSuperblock(volume.superblock, plan.superblock);
    this.generation =
      Math.max(volume.superblock.generation, survey.newestGeneration, ...generations) + 1;
    this.layout = new DeviceLayout(volume);
    this.chunkTreeUuid = survey.chunkTreeUuid ?? randomBytes(blockHeader.chunkTreeUuid.byteLength);
  }

  async run(): Promise<Changes> {
    const { plan, survey, layout, generation } = this;
    this.task.begin("Planning the new trees");
    settleUnfinishedWork(plan, survey);
    // It would describe the old generation.
    removeSpaceCache(plan);
    const derivedIds = this.listTrees();
    const { census, data } = await this.rewritePrimaryTrees();

    const allocator = new Allocator(survey, layout);
    for (const block of census.blocks.filter((each) => each.isNew)) {
      block.address = allocator.take(BlockGroupFlag.METADATA);
      block.generation = generation;
    }
    for (const id of [TreeId.CHUNK, TreeId.ROOT, ...derivedIds]) {
      const content = id === TreeId.CHUNK ? BlockGroupFlag.SYSTEM : BlockGroupFlag.METADATA;
      const allocate = (): number => allocator.take(content);
      this.derived.set(id, new DerivedTree(id, this.superblock.nodeSize, generation, allocate));
    }
    const bytesUsed = await this.deriveTrees(census, data);
    const superblock = deriveSuperblock(this.superblock, this.topsWith(census), layout, bytesUsed);
    this.describe(derivedIds);

    const blocks = this.blocksWith(census);
    return {
      blocks: [
        ...(await this.writesFor(blocks, superblock)),
        ...mirrorWrites(plan, survey, blocks),
      ],
      superblocks: superblockWrites(plan.volume, superblock, (each) =>
        layout.deviceItem(each.devid),
      ),
    };
  }

  /** Makes the root tree list the trees that the features call for, and gives the derived ones. */
  private listTrees(): number[] {
    const { superblock } = this;
    const rootTree = this.plan.tree(TreeId.ROOT);
    const itemsOf = (id: number): ReturnType<typeof eachItem> =>
      eachItem(rootTree, keysOf(id, KeyType.ROOT_ITEM));
    const isListed = (id: number): boolean => !itemsOf(id).next().done;
    const wanted = new Map<number, boolean>([
      [TreeId.EXTENT, true],
      [TreeId.BLOCK_GROUP, superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)],
      [TreeId.FREE_SPACE, superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE)],
      [TreeId.DEV, true],
      [TreeId.UUID, isListed(TreeId.UUID) || superblock.fields.uuidTreeGeneration !== 0n],
      [TreeId.QUOTA, isListed(TreeId.QUOTA)],
      [TreeId.CSUM, true],
    ]);
    for (const [id, isWanted] of wanted) {
      for (const item of [...itemsOf(id)]) rootTree.remove(item.key());
      const blank = blankRootItem(id);
      if (isWanted) rootTree.put(blank.key, blank.data);
    }
    return [...DERIVED_TREE_NAMES.keys()].filter((id) => wanted.get(id));
  }

  private async rewritePrimaryTrees(): Promise<{ census: Census; data: DataExtents }> {
    const { plan, survey, task } = this;
    const losses = new LossReporter(plan);
    const rewriter = new TreeRewriter(survey, losses, task);
    const rootCursor = plan.tree(TreeId.ROOT).items();
    while (rootCursor.next());
    for (const gap of rootCursor.gaps) losses.onGap(TreeId.ROOT, gap);

    const trees: PlannedTree[] = [];
    for (const { id, key } of rootsOf(plan.tree(TreeId.ROOT))) {
      if (DERIVED_TREE_NAMES.has(id) || id === TreeId.CSUM) continue;
      trees.push({ id, key, top: await rewriter.rewrite(plan.tree(id)) });
    }
    const data = new DataExtents(survey, new Census(trees).blocks, this.generation);
    await dropStrayChecksums(plan, data, task);
    const top = await rewriter.rewrite(plan.tree(TreeId.CSUM));
    trees.push({ id: TreeId.CSUM, key: blankRootItem(TreeId.CSUM).key, top });
    return { census: new Census(trees), data };
  }

  /** Packs the derived trees until none of them has to grow. Gives the bytes in use. */
  private async deriveTrees(census: Census, data: DataExtents): Promise<number> {
    const { plan, layout, derived, generation } = this;
    const { nodeSize, sectorSize } = this.superblock;
    const rootTree = plan.tree(TreeId.ROOT);
    const roots = rootsOf(rootTree);
    const quotas = derived.has(TreeId.QUOTA)
      ? new QuotaTree(plan, roots, data, generation)
      : undefined;
    const quotaItems = quotas?.items(census) ?? [];
    for (;;) {
      const packers = new Map([...derived.keys()].map((id) => [id, new LeafPacker(nodeSize)]));
      const tops = this.topsWith(census);
      packers.get(TreeId.ROOT)!.addAll(rootTreeItems(rootTree, tops, census, nodeSize, generation));
      packers.get(TreeId.CHUNK)!.addAll(chunkTreeItems(layout, sectorSize));
      packers.get(TreeId.DEV)!.addAll(deviceTreeItems(plan.volume, layout, this.chunkTreeUuid));
      packers.get(TreeId.UUID)?.addAll(uuidTreeItems(roots));
      packers.get(TreeId.QUOTA)?.addAll(quotaItems);
      const extents = packers.get(TreeId.EXTENT)!;
      const bytesUsed = await packSpaceTrees(
        {
          chunks: layout.chunks,
          blocks: this.blocksWith(census).sort((a, b) => a.address - b.address),
          data,
          isSkinny: this.superblock.hasIncompat(Incompat.SKINNY_METADATA),
          ownerOf: (extent) => quotas?.ownerOf(extent) ?? data.recordedOwner(extent),
        },
        {
          extents,
          blockGroups: packers.get(TreeId.BLOCK_GROUP) ?? extents,
          freeSpace: packers.get(TreeId.FREE_SPACE),
        },
        this.task,
      );
      const fits = [...derived].map(([id, tree]) => tree.fill(packers.get(id)!));
      if (fits.every(Boolean)) return bytesUsed;
    }
  }

  private topsWith(census: Census): Map<number, Block> {
    return new Map([...census.trees, ...this.derived.values()].map(({ id, top }) => [id, top]));
  }

  private blocksWith(census: Census): Block[] {
    return [census, ...this.derived.values()].flatMap((each) => each.blocks);
  }

  private async writesFor(blocks: readonly Block[], superblock: Superblock): Promise<Write[]> {
    const writer = new BlockWriter(superblock, this.plan.volume.checksum, this.chunkTreeUuid);
    const writes = [];
    for (const block of blocks.filter((each) => each.isNew)) {
      const bytes = writer.seal(block);
      const chunk = this.layout.chunkAt(block.address)!;
      for (let copy = 0; copy < chunk.profile.copies; copy++) {
        writes.push(...writesToCopy(chunk, block.address, bytes, copy));
      }
      if (this.task.due) await this.task.pause();
    }
    return writes;
  }

  private describe(derivedIds: readonly number[]): void {
    const { plan, layout } = this;
    const names = derivedIds.map((id) => DERIVED_TREE_NAMES.get(id));
    plan.fix(
      `write the root, chunk, ${names.slice(0, -1).join(", ")} and ${names.at(-1)} trees anew`,
    );
    if (layout.hasGrown)
      plan.fix(`grow the filesystem to ${formatSize(layout.totalBytes)}, for room`);
    for (const chunk of layout.added) {
      plan.fix(`add a chunk of ${formatSize(chunk.length)} at ${chunk.start} for the new blocks`);
    }
  }
}
