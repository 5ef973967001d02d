/**
 * Works out what to read next of a failing disk. Each step needs what the one before it asked for:
 * headers and superblocks, the chunk tree, the root tree, the other trees level by level, and data.
 * Nothing is scanned on the disk. What salvage would scan is asked for last, and scanned in the copy.
 */
import type { ByteString } from "../../base/byte-string.ts";
import { IntervalList, IntervalSet } from "../../base/interval-set.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import type { Device } from "../../devices/device.ts";
import { foreignFormat } from "../../devices/discovery/foreign-formats.ts";
import { NOT_YET_READ, type ReadTrace } from "../../devices/host/read-trace.ts";
import { DataChecksums } from "../../files/data-checksums.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { ExtentFlag, extentItem } from "../../ondisk/extent-items.ts";
import { pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import { openSource } from "../../restore/source.ts";
import { openVolume, type SalvagedVolume } from "../../salvage/open-volume.ts";
import { holdsTreeBlocks } from "../../salvage/scan/areas.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { BlockRead, BlockStore } from "../../volume/block-store.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { inWalkOrder } from "../../volume/forest-walk.ts";
import { memberOf, notBtrfs, readSuperblockCopies } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { BlockNeeds } from "./block-needs.ts";
import { ByteNeeds } from "./byte-needs.ts";
import { PathNeeds, type PathWishes } from "./path-needs.ts";

export interface RescueWishes extends PathWishes {
  /** Leave out file data. */
  readonly metadata?: boolean;
  readonly fsid?: string;
  /** False if this is the only round. Then no failure will be heard of, so every copy is asked for. */
  readonly isLoop: boolean;
}

/** What the latest round was about. */
export type Stage = "headers" | "metadata" | "data" | "salvage";

export class RescueSurvey {
  stage: Stage = "headers";
  /** Those of the wished paths that there are not. */
  misses: ByteString[] = [];
  private readonly lostBlocks = new IntervalSet();
  private lostData = 0;
  /** Whose metadata salvage would scan. */
  private unscanned: Volume | undefined;
  private readonly scannable = new Set<Volume>();

  constructor(
    private readonly trace: ReadTrace,
    private readonly wishes: RescueWishes,
    private readonly task: Task,
  ) {}

  /** How much of what is needed has failed in every copy. */
  get lostBytes(): number {
    return this.lostBlocks.total + this.lostData;
  }

  /** Whether lost tree blocks hide part of what is needed. */
  get needsSalvage(): boolean {
    return this.unscanned !== undefined;
  }

  /** Leaves its result in the trace. */
  async run(devices: readonly Device[]): Promise<void> {
    this.task.begin("Following the trees", 0, "items");
    try {
      await this.survey(devices);
    } catch (error) {
      if (error !== NOT_YET_READ) throw error;
    }
    if (!this.unscanned || this.trace.shortfalls > 0) return;
    this.stage = "salvage";
    const bytes = this.bytesOf(this.unscanned);
    for (const { start, end } of metadataChunksOf(this.unscanned)) bytes.everyCopy(start, end);
  }

  private async survey(devices: readonly Device[]): Promise<void> {
    const { trace, task } = this;
    const { fsid, paths, metadata } = this.wishes;
    trace.onUntried = "fail";
    for (const device of devices) await readHeaders(device);
    trace.onUntried = "ignore";
    const bare = await openVolume(devices, { fsid, salvage: false }, task);
    trace.onUntried = "stop";
    this.stage = "metadata";
    const [cacheData, logData] = [new IntervalList(), new IntervalList()];
    if (!this.topTrees(bare, cacheData, logData)) return;

    // An opening that meets an error goes on, and so asks for all that it lacks in one round.
    const { shortfalls } = trace;
    trace.onUntried = "fail";
    const volume = await openVolume(devices, { fsid, onScan: this.beforeScan }, task).finally(
      () => {
        trace.onUntried = "stop";
      },
    );
    if (trace.shortfalls > shortfalls) return;

    const data =
      paths.length > 0
        ? await this.forPaths(volume, logData.toSet())
        : this.forAll(volume, cacheData, logData);
    if (trace.shortfalls > 0) return;
    this.stage = metadata ? "metadata" : "data";
    const bytes = this.bytesOf(volume);
    for (const [start, end] of data()) {
      if (this.wishes.isLoop) bytes.oneCopy(start, end);
      else bytes.everyCopy(start, end);
    }
    this.lostData = bytes.lost.total;
  }

  /** The trees that the superblock names, and the first block of each of the others. */
  private topTrees(bare: Volume, cacheData: IntervalList, logData: IntervalList): boolean {
    // While it was opened, what is yet to be copied passed for lost.
    const volume = bare.with({ blocks: bare.blocks.unaided() });
    const needs = this.needsOf(volume, (pointer) =>
      this.readUnmended(volume, volume.blocks, pointer),
    );
    const { chunk, root, log } = volume.rootPointers;
    if (!needs.tree(chunk)) return false;
    const hasRoots = needs.tree(root, (leaf) => addDataOf(leaf, cacheData));
    if ((log && !needs.tree(log)) || !hasRoots) return false;
    const logs = volume.logRoots();
    const firsts = this.needsOf(volume, (pointer) => volume.blocks.read(pointer));
    return [
      ...volume.roots().map(({ pointer }) => firsts.block(pointer) !== undefined),
      ...logs.map(({ pointer }) => needs.tree(pointer, (leaf) => addDataOf(leaf, logData))),
    ].every(Boolean);
  }

  /** The free space cache counts as metadata, though it is stored as data. */
  private forAll(volume: Volume, cacheData: IntervalList, data: IntervalList): () => IntervalSet {
    const needs = this.vitalNeedsOf(volume, volume.blocks.unaided());
    const onLeaf = this.wishes.metadata ? undefined : (leaf: TreeBlock) => addDataOf(leaf, data);
    for (const root of inWalkOrder(volume.roots())) needs.tree(root.pointer, onLeaf, root);
    for (const [start, end] of cacheData.toSet()) data.add(start, end);
    return () => (this.wishes.metadata ? cacheData : data).toSet();
  }

  private async forPaths(volume: SalvagedVolume, logData: IntervalSet): Promise<() => IntervalSet> {
    const unaided = volume.blocks.unaided();
    const vital = this.vitalNeedsOf(volume, unaided);
    const plain = this.needsOf(volume, (pointer) => unaided.read(pointer));
    if (!canReplay(volume, logData, plain)) throw NOT_YET_READ;
    const { namespace } = await openSource(volume, {}, this.task);
    const needs = new PathNeeds(namespace, this.wishes, vital, plain);
    needs.metadata();
    if (needs.isWhole) this.misses = needs.selection.unmatched().map(({ path }) => path);
    return () => (this.wishes.metadata ? new IntervalSet() : needs.data());
  }

  /** A scan may go ahead only in a copy, and once ddrescue has tried all that it covers. */
  private readonly beforeScan = (volume?: Volume): void => {
    const { isLoop } = this.wishes;
    if (!volume) {
      if (isLoop && this.trace.isAllTried) return;
      throw onlyByScan("the chunk map is lost, or the superblocks are out of date");
    }
    if (this.scannable.has(volume)) return;
    if (isLoop && volume !== this.unscanned) {
      const bytes = this.bytesOf(volume);
      if (metadataChunksOf(volume).every(({ start, end }) => bytes.isAllTried(start, end))) {
        return void this.scannable.add(volume);
      }
    }
    this.unscanned = volume;
    throw NOT_YET_READ;
  };

  /** Mending a block takes evidence from anywhere in the metadata, so it waits as a scan does. */
  private readUnmended(volume: Volume, unaided: BlockStore, pointer: BlockPointer): BlockRead {
    const read = unaided.read(pointer);
    if (this.wishes.isLoop && read.copies && pointer.tree !== TreeId.LOG) this.beforeScan(volume);
    return read;
  }

  /** For the blocks that salvage is to make up for. */
  private vitalNeedsOf(volume: Volume, unaided: BlockStore): BlockNeeds {
    return this.needsOf(volume, (pointer) => {
      this.readUnmended(volume, unaided, pointer);
      const read = volume.blocks.read(pointer);
      const { address } = pointer;
      if (!read.ok || read.block.gaps.length > 0 || read.block.doubt) {
        this.lostBlocks.add(address, address + volume.superblock.nodeSize);
      }
      return read;
    });
  }

  private needsOf(volume: Volume, read: (pointer: BlockPointer) => BlockRead): BlockNeeds {
    const bytes = this.bytesOf(volume);
    const onBlock = (address: Logical): void => {
      if (!this.wishes.isLoop) bytes.everyCopy(address, address + volume.superblock.nodeSize);
    };
    return new BlockNeeds(read, onBlock, this.task);
  }

  private bytesOf(volume: Volume): ByteNeeds {
    return new ByteNeeds(volume, this.trace, this.task);
  }
}

/** Asks for the superblocks, and for the signatures that opening a filesystem looks for. */
async function readHeaders(device: Device): Promise<void> {
  const name = displayName(device.name);
  if (device.readLogical) throw new StartError(`${name} is a btrfs-image dump, and not a disk`);
  const format = foreignFormat(device);
  if (memberOf(device, await readSuperblockCopies(device))) return;
  const { message } = notBtrfs(device);
  throw format || device.size === 0 ? new StartError(message) : onlyByScan(message);
}

function onlyByScan(reason: string): StartError {
  return new StartError(
    `${reason}. Only a scan can tell what is where, so copy all of the disk, with no domain`,
  );
}

/** A log may touch any part of its subvolume, and its data is looked up among the checksums. */
function canReplay(volume: Volume, logData: IntervalSet, needs: BlockNeeds): boolean {
  const logged = volume.logRoots().flatMap(({ key }) => volume.root(Number(key.offset)) ?? []);
  const sums = new DataChecksums(volume, []).keysFor(logData);
  return [
    ...logged.map((root) => root.isDead || needs.tree(root.pointer)),
    ...volume
      .checksumTrees()
      .flatMap(({ rootPointer }) => sums.map((range) => needs.keys(rootPointer, range))),
  ].every(Boolean);
}

function metadataChunksOf({ chunks }: Volume): Chunk[] {
  return chunks.all.filter(holdsTreeBlocks);
}

/** Both the files and the extent tree tell, so that neither is missed where the other is lost. */
function addDataOf(leaf: TreeBlock, data: IntervalList): void {
  const item = new ItemView();
  for (let slot = 0; slot < leaf.count; slot++) {
    const { type, view, at, objectid, offset } = item.moveTo(leaf, slot);
    if (pointsAtDisk(item)) {
      const address = fileExtent.diskBytenr.get(view, at);
      data.add(address, address + fileExtent.diskNumBytes.get(view, at));
    } else if (type === KeyType.EXTENT_ITEM && extentItem.flags.low(view, at) & ExtentFlag.DATA) {
      data.add(objectid, objectid + offset);
    }
  }
}
