/**
 * The one walk over all trees. It verifies each block, and feeds the passes that need every item.
 * Needs: the faults of whole devices. Leaves: the damage in each tree, what is allocated, which
 * data has checksums, and each subvolume's entries for other subvolumes.
 */
import { MIB } from "../base/numbers.ts";
import { defaultWorkerCount } from "../base/worker-pool.ts";
import { isChecksumItem } from "../files/values/misplaced-checksums.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BackrefReader } from "../ondisk/back-references.ts";
import { ALL_KEYS, isFileTreeId, onlyKey, TreeId, type KeyRange } from "../ondisk/key.ts";
import { ItemView, type Transient, type TransientItem } from "../ondisk/tree-block.ts";
import { rangeOf, type BlockPointer, type NodeSlot } from "../volume/block-pointer.ts";
import { ForestWalk, inWalkOrder, type Fold, type Visit } from "../volume/forest-walk.ts";
import type { Root } from "../volume/root.ts";
import type { Audit } from "./audit.ts";
import { BlockAudit } from "./block-audit.ts";
import { damageOver } from "./damage-map.ts";
import { ChecksumCoverage } from "./data/checksum-coverage.ts";
import { SubvolumeAudit } from "./inodes/subvolume-audit.ts";
import { InodeContext, Summary } from "./inodes/summary.ts";
import { placeOf } from "./item-place.ts";
import { Mark, type FileFacts } from "./leaves/batch.ts";
import { LeafPipeline } from "./leaves/pipeline.ts";
import { checkTreesExist } from "./root-audit.ts";
import { SharingAudit } from "./sharing.ts";
import { Allocation } from "./space/allocation.ts";
import { ReferenceLedger } from "./space/reference-disputes.ts";
import { PointerReader } from "./space/references.ts";

/** For less metadata than this, a worker would hardly have warmed up by the end. */
const LEAST_FOR_WORKERS = 256 * MIB;

export class TreeSurvey {
  readonly allocation: Allocation;
  readonly coverage: ChecksumCoverage;
  readonly subvolumes: SubvolumeAudit;
  private readonly blocks: BlockAudit;
  private readonly ledger = new ReferenceLedger();
  private readonly pointers: PointerReader;
  /** The blocks that back references name by address. */
  private readonly addressHolders = new Set<Logical>();
  private readonly item = new ItemView<Transient>();
  /** Only for as long as `run` takes, since its threads keep the process alive. */
  private pipeline!: LeafPipeline;

  constructor(private readonly audit: Audit) {
    const { volume } = audit;
    this.blocks = new BlockAudit(audit);
    this.allocation = new Allocation(
      volume,
      new BackrefReader((reference, count) => {
        if (reference.isByAddress) this.addressHolders.add(reference.holder);
        this.ledger.sink(reference, count);
      }),
    );
    this.pointers = new PointerReader(this.allocation.fullBackrefs, this.ledger.sink);
    this.coverage = new ChecksumCoverage(volume);
    this.subvolumes = new SubvolumeAudit(audit, new InodeContext(volume.superblock, this.coverage));
  }

  async run(workers = suitableWorkers(this.audit.roots)): Promise<void> {
    this.pipeline = new LeafPipeline(this.audit.volume, workers, this.blocks.isExcused);
    try {
      await this.walkAll();
    } finally {
      await this.pipeline.close();
    }
    this.blocks.finish();
    if (!this.allocation.used.isEmpty) await this.ledger.report(this.audit, this.allocation);
  }

  private async walkAll(): Promise<void> {
    const { volume, task, roots } = this.audit;
    task.begin("Reading the extent tree");
    await this.walkPlain(volume.rootPointers.chunk);
    await this.walkPlain(volume.rootPointers.root);
    checkTreesExist(this.audit);
    await this.readExtents();

    const { used, data } = this.allocation;
    task.begin("Reading the other trees", used.total - data.total);
    await this.readChecksums();
    for (const { id, pointer: rootBlock } of roots) {
      if (id !== TreeId.EXTENT && id !== TreeId.CSUM && !isFileTreeId(id)) {
        await this.walkPlain(rootBlock);
      }
    }
    await this.walkFileTrees(roots.filter((root) => isFileTreeId(root.id)));
    await this.walkLog();
  }

  private async readExtents(): Promise<void> {
    const { allocation, audit } = this;
    if (audit.otherAccounting) return void (await this.walkListed(TreeId.EXTENT));
    for (const gap of await this.walkListed(TreeId.EXTENT, (leaf) => allocation.feedLeaf(leaf))) {
      allocation.unknown.add(Number(gap.first.objectid), Number(gap.last.objectid) + 1);
      audit.findings.unchecked.add("the back references in the lost part of the extent tree");
    }
    allocation.finish();
    // Where a block's own extent item is lost, these are what is left of its flag.
    for (const holder of this.addressHolders) {
      if (allocation.unknown.overlaps(holder, holder + 1)) allocation.fullBackrefs.add(holder);
    }
    this.addressHolders.clear();
    const damage = audit.damageIn(TreeId.EXTENT);
    for (const found of allocation.problems) {
      const key = found.place.key!;
      const cause = damage.causeOf(Number(key.objectid)) ?? audit.causeIn(TreeId.CHUNK);
      const finding = audit.findings.add(found, cause);
      if (finding.severity === "error") damage.add(damageOver(onlyKey(key), finding));
    }
  }

  private async readChecksums(): Promise<void> {
    const { coverage, audit } = this;
    let previousEnd = 0;
    const feed = (item: TransientItem): void => {
      if (!isChecksumItem(item)) return;
      // Within a leaf, the tree-checker has seen to this.
      if (item.slot === 0 && item.offset < previousEnd && !audit.otherAccounting) {
        audit.findings.report(
          "checksums-overlap",
          { start: item.offset, previousEnd },
          placeOf(item),
        );
      }
      previousEnd = coverage.endOf(item);
      coverage.summed.add(item.offset, previousEnd);
    };
    const gaps = await this.walkListed(TreeId.CSUM, (leaf) => {
      for (let slot = 0; slot < leaf.count; slot++) feed(this.item.moveTo(leaf, slot));
    });
    for (const gap of gaps) coverage.addGap(gap);
    const cause = audit.causeIn(TreeId.CSUM);
    if (gaps.length > 0) audit.findings.unchecked.add("data whose checksums are lost");
    if (cause) for (const [start, end] of coverage.unknown) audit.stake(cause, start, end);
  }

  /** There is one of each, but extent tree v2 has several. */
  private async walkListed(id: number, use?: (leaf: Transient) => void): Promise<KeyRange[]> {
    const listed = this.audit.roots.filter((root) => root.id === id);
    const gaps = listed.length > 0 ? [] : [ALL_KEYS];
    for (const { pointer } of this.audit.otherAccounting ? listed : listed.slice(-1)) {
      gaps.push(...(await this.walkPlain(pointer, use)));
    }
    return gaps;
  }

  /** Walks a tree that shares no blocks, and gives the keys that could not be read. */
  private async walkPlain(
    rootBlock: BlockPointer,
    use?: (leaf: Transient) => void,
  ): Promise<KeyRange[]> {
    const { audit, pipeline } = this;
    // The log's blocks have no extent items until it is replayed.
    const pointers = rootBlock.tree === TreeId.LOG ? undefined : this.pointers;
    const gaps: KeyRange[] = [];
    const start = (visit: Visit): void => {
      const { read } = visit;
      for (const damage of this.blocks.inspect(visit)) audit.damageIn(rootBlock.tree).add(damage);
      pointers?.readBlock(visit);
      gaps.push(...(read.ok ? read.block.gaps : [rangeOf(visit.pointer)]));
      if (read.ok && read.block.isLeaf) use?.(read.block);
    };
    const leaves: Fold<void>["leaves"] = async (from) => {
      const run = await pipeline.take(from);
      for (let index = 0; use && run && index < run.count; index++) use(run.leaf(index));
      return run && { count: run.count, result: undefined };
    };
    // Only in these two would a leaf's pointers, if it had any, be a flaw.
    const isLarge = rootBlock.tree === TreeId.EXTENT || rootBlock.tree === TreeId.CSUM;
    await pipeline.begin(
      isLarge ? { rootBlock, lastSnapshot: 0, isNew: () => true, marksOf: () => 0 } : undefined,
    );
    pointers?.readRootBlock(rootBlock);
    await new ForestWalk(audit.volume.blocks, { start, leaves }, audit.task).walk(rootBlock);
    return gaps;
  }

  private async walkLog(): Promise<void> {
    const { volume } = this.audit;
    if (!volume.rootPointers.log) return;
    const { loss, substitution } = this.audit;
    await this.walkPlain(volume.rootPointers.log);
    for (const root of volume.logRoots()) await this.walkPlain(root.pointer);
    // No committed extent hangs on the log, so damage there explains no leak.
    Object.assign(this.audit, { loss, substitution });
  }

  private async walkFileTrees(roots: readonly Root[]): Promise<void> {
    const { audit, pipeline, pointers, subvolumes, coverage } = this;
    const sharing = new SharingAudit(audit, this.allocation);
    const fold = {
      start: (visit: Visit): Summary => {
        if (!audit.otherAccounting) sharing.checkOwner(visit);
        pointers.readBlock(visit);
        return this.summarize(visit);
      },
      append: (node: Summary, child: Summary): void => node.append(child),
      empty: (): Summary => new Summary(subvolumes.context),
      shared: (pointer: BlockPointer, tree: number): void => sharing.checkShared(pointer, tree),
      leaves: async (from: NodeSlot): Promise<{ count: number; result: Summary } | undefined> => {
        const run = await pipeline.take(from);
        return run && { count: run.count, result: this.adopt(run.files!) };
      },
    };
    const walk = new ForestWalk(audit.volume.blocks, fold, audit.task);
    const sums = { summed: coverage.summed.sharedCopy(), unknown: coverage.unknown.sharedCopy() };
    const isNew = (address: Logical): boolean => walk.isNew(address);
    for (const root of inWalkOrder(roots)) {
      pointers.readRootBlock(root.pointer);
      subvolumes.expect(root.pointer);
      const isInFlux = root.isDead || root.id === TreeId.RELOC;
      const { pointer: rootBlock, lastSnapshot } = root;
      const files = { ...sums, listsNames: subvolumes.ledger !== undefined };
      await pipeline.begin(
        isInFlux ? undefined : { rootBlock, lastSnapshot, files, isNew, marksOf: this.marksOf },
      );
      const summary = await walk.walk(rootBlock, root);
      if (isInFlux) continue;
      await subvolumes.judge(audit.volume.treeAt(root.pointer), summary.finished());
    }
    sharing.report();
  }

  private readonly marksOf = (address: Logical): number => {
    const { sharedBlocks, fullBackrefs } = this.allocation;
    const shared = sharedBlocks.get(address) === undefined ? 0 : Mark.SHARED;
    return shared | (fullBackrefs.has(address) ? Mark.FULL_BACKREF : 0);
  };

  /** Enters what a run of leaves states, as `readBlock` and `summarize` do for a single one. */
  private adopt({ summary, references, names, summedPreallocation }: FileFacts): Summary {
    this.ledger.addList(references);
    this.subvolumes.ledger?.addList(names);
    for (const [start, end] of summedPreallocation) {
      this.coverage.summedPreallocation.add(start, end);
    }
    return Summary.from(this.subvolumes.context, summary);
  }

  private summarize(visit: Visit): Summary {
    const { read } = visit;
    const summary = new Summary(this.subvolumes.context);
    for (const damage of this.blocks.inspect(visit)) summary.notes.push({ kind: "damage", damage });
    if (read.ok && read.block.isLeaf) {
      const { block } = read;
      for (let slot = 0; slot < block.count; slot++) summary.feed(this.item.moveTo(block, slot));
    }
    return summary;
  }
}

/** A snapshot counts what it shares again, so only the largest is taken. */
function suitableWorkers(roots: readonly Root[]): number {
  let [own, largestSnapshot] = [0, 0];
  for (const { isSnapshot, fields } of roots) {
    if (isSnapshot) largestSnapshot = Math.max(largestSnapshot, Number(fields.bytesUsed));
    else own += Number(fields.bytesUsed);
  }
  return Math.max(own, largestSnapshot) < LEAST_FOR_WORKERS ? 0 : defaultWorkerCount();
}
