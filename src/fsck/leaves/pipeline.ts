/**
 * Goes ahead of a walk. This thread reads every copy of a node's leaves, in address order, and any
 * thread checks them. Looking ahead reports and corrects nothing, so the findings are the same
 * however far it gets.
 */
import { bisect, MIB } from "../../base/numbers.ts";
import { workerScript } from "../../base/own-files.ts";
import { WorkerPool } from "../../base/worker-pool.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { compareKeysAt } from "../../ondisk/key.ts";
import { TreeBlock, type Transient } from "../../ondisk/tree-block.ts";
import { isStoredCopy, type Route } from "../../volume/address-space.ts";
import type { BlockPointer, NodeSlot } from "../../volume/block-pointer.ts";
import { LeafWindow } from "../../volume/leaf-window.ts";
import { MOST_COPIES } from "../../volume/read-ahead.ts";
import type { Volume } from "../../volume/volume.ts";
import { BatchChecker, type FileContext, type LeafBatch, type Run } from "./batch.ts";
import { siblingsBelow, type Siblings } from "./siblings.ts";

/** Of each copy. A larger batch saves seeks, and costs memory for each that is under way. */
const BATCH_BYTES = 2.75 * MIB;
/** For less work than this, a job is not worth the messages. */
const FEWEST_FOR_A_WORKER = 8;

/** What the check knows of a tree's leaves before it reads them. */
export interface LeafSource {
  readonly rootBlock: BlockPointer;
  readonly lastSnapshot: number;
  readonly files?: FileContext;
  /** False for a block that another tree has led to. */
  isNew(address: Logical): boolean;
  /** Any of `Mark`. */
  marksOf(address: Logical): number;
}

/** Leaves that have passed every check of single blocks. */
export interface CheckedRun extends Pick<Run, "count" | "files"> {
  /** It lasts until the next `take`. */
  leaf(index: number): Transient;
}

interface Pending {
  readonly node: TreeBlock;
  readonly batch: LeafBatch;
  readonly windows: readonly LeafWindow[];
  readonly result: Promise<Run[]>;
  /** By the slot at which each starts, once they are there. */
  runs?: Map<number, Run>;
}

export class LeafPipeline {
  private readonly checker: BatchChecker;
  private readonly pool: WorkerPool<LeafBatch, Run[]>;
  private readonly underWay: Pending[] = [];
  private readonly spareWindows: (readonly LeafWindow[])[] = [];
  private source: LeafSource | undefined;
  private ahead: Iterator<Siblings, void> | undefined;

  /** `isExcused` says whether a copy that cannot be read is on a device that is known to be at fault. */
  constructor(
    private readonly volume: Volume,
    workers: number,
    private readonly isExcused: (address: Logical, route: Route, failure: string) => boolean,
  ) {
    const setup = { superblock: volume.superblock.bytes, fsids: volume.blocks.fsids };
    this.checker = new BatchChecker(setup, volume.checksum);
    this.pool = new WorkerPool(workerScript("check-worker"), this.checker.check, workers, setup);
  }

  /** Comes before the walk of a tree. Without a source, the walk gets no runs. */
  async begin(source?: LeafSource): Promise<void> {
    await this.release(this.underWay.length);
    this.source = source;
    const isWanted = (address: Logical): boolean => this.isWanted(address);
    const most = BATCH_BYTES / this.volume.superblock.nodeSize;
    this.ahead = source && siblingsBelow(source.rootBlock, this.volume.blocks, isWanted, most);
  }

  /** The run that starts with the leaf that the walk has come to, if one does. */
  async take({ node, slot }: NodeSlot): Promise<CheckedRun | undefined> {
    const pending = await this.advanceTo(node, slot);
    if (!pending) return undefined;
    const { batch, windows } = pending;
    pending.runs ??= new Map((await pending.result).map((run) => [batch.slots[run.first]!, run]));
    // A flawed leaf need not be read again.
    this.volume.blocks.lend(windows);
    const run = pending.runs.get(slot);
    if (!run) return undefined;

    const copyOf = (index: number): LeafWindow => windows[firstCopy(batch.marks[index]!)]!;
    const { first, count, files } = run;
    for (let index = first; index < first + count; index++) {
      const address = node.child(batch.slots[index]!);
      if (!this.isWanted(address)) return undefined;
      this.volume.blocks.knownSound.add(address, copyOf(index).bytesAt(batch.places[index]!)!);
    }
    const leaf = (index: number): Transient =>
      new TreeBlock(copyOf(first + index).bytesAt(batch.places[first + index]!)!);
    return { count, files, leaf };
  }

  async close(): Promise<void> {
    this.volume.blocks.lend([]);
    await this.pool.close();
  }

  private isWanted(address: Logical): boolean {
    return this.source!.isNew(address) && this.volume.blocks.isUntouched(address);
  }

  /** Drops the batches that the walk has left behind, and starts as many new ones. */
  private async advanceTo(node: TreeBlock, slot: number): Promise<Pending | undefined> {
    const { underWay } = this;
    const isBehind = ({ node: own, batch }: Pending): boolean =>
      compareKeysAt(own.view, own.slotAt(batch.slots.at(-1)!), node.view, node.slotAt(slot)) < 0;
    for (;;) {
      while (underWay[0] && isBehind(underWay[0])) await this.release(1);
      const next = underWay.length <= this.pool.depth ? this.ahead?.next() : undefined;
      if (!next || next.done) break;
      underWay.push(await this.start(next.value));
    }
    return underWay[0]?.node === node ? underWay[0] : undefined;
  }

  private async release(count: number): Promise<void> {
    this.volume.blocks.lend([]);
    for (const { result, windows } of this.underWay.splice(0, count)) {
      // Until then, a worker may be reading the windows.
      await result;
      this.spareWindows.push(windows);
    }
  }

  private async start({ pointer, node, slots }: Siblings): Promise<Pending> {
    const source = this.source!;
    const addresses = new Float64Array(slots.length);
    for (let index = 0; index < slots.length; index++) addresses[index] = node.child(slots[index]!);
    const { windows, places, marks } = this.read(addresses);
    addresses.forEach((address, index) => (marks[index]! |= source.marksOf(address)));
    const batch: LeafBatch = {
      node: node.bytes,
      tree: pointer.tree,
      lastSnapshot: source.lastSnapshot,
      limit: pointer.limit && { node: pointer.limit.node.bytes, slot: pointer.limit.slot },
      copies: windows.map(({ bytes }) => bytes),
      slots: new Uint16Array(slots),
      places,
      marks,
      files: source.files,
    };
    const { result } =
      slots.length < FEWEST_FOR_A_WORKER
        ? { result: Promise.resolve(this.checker.check(batch)) }
        : await this.pool.submit(batch);
    return { node, batch, windows, result };
  }

  /** A leaf that lacks a copy without an excuse gets no marks, and so is not vouched for. */
  private read(
    addresses: Float64Array,
  ): Pick<Pending, "windows"> & Pick<LeafBatch, "places" | "marks"> {
    const { space, superblock } = this.volume;
    const windows =
      this.spareWindows.pop() ??
      Array.from({ length: MOST_COPIES }, () => new LeafWindow(space, superblock.nodeSize));
    const sorted = addresses.toSorted();
    const places = new Uint16Array(addresses.length);
    const marks = new Uint8Array(addresses.length);
    const routes = Array.from(addresses, (address) => space.routes(address));
    const stored = [...new Set(routes)].flat().filter(isStoredCopy);
    const copies = new Map(stored.map((route) => [route.copy, route]));
    copies.forEach((route, copy) => windows[copy]!.fill(sorted, route));

    for (let index = 0; index < addresses.length; index++) {
      const address = addresses[index]!;
      const place = bisect(sorted.length, (each) => sorted[each]! >= address);
      let isWhole = true;
      for (const route of routes[index]!) {
        if (!isStoredCopy(route)) continue;
        const failure = windows[route.copy]!.failureAt(place);
        if (!failure) marks[index]! |= 1 << route.copy;
        else isWhole &&= this.isExcused(address, route, failure);
      }
      places[index] = place;
      if (!isWhole) marks[index] = 0;
    }
    return { windows, places, marks };
  }
}

function firstCopy(marks: number): number {
  return 31 - Math.clz32(marks & -marks);
}
