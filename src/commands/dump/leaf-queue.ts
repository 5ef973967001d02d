/**
 * The quick way out for sound leaves. This thread reads them in batches, any thread verifies and
 * prints a batch ahead of its turn, and the text is written in order. Only in its turn is a leaf held
 * against its pointer and against what salvage has learnt, so the threads change nothing in a dump.
 */
import { MIB } from "../../base/numbers.ts";
import { workerScript } from "../../base/own-files.ts";
import type { Task } from "../../base/task.ts";
import { defaultWorkerCount, WorkerPool } from "../../base/worker-pool.ts";
import type { ChildSlot, LeafOutput, OpenNode } from "../../inspect/block-dump.ts";
import { TreeId } from "../../ondisk/key.ts";
import type { TextOptions } from "../../print-tree/item-printer.ts";
import { FIRST_COPY } from "../../volume/address-space.ts";
import { childPointer } from "../../volume/block-pointer.ts";
import { LeafWindow } from "../../volume/leaf-window.ts";
import type { Volume } from "../../volume/volume.ts";
import type { TextWriter } from "./dump-writer.ts";
import { leafPrinter, type LeafJob, type LeafSetting, type LeafText } from "./leaf-text.ts";

/** The room for the text of a batch. */
const TEXT_BYTES = 8 * MIB;
/** A dump of less than this is done before a worker could pay for its start. */
const SMALL_DUMP = 128 * MIB;

/** The children of a node from `slot` on. */
interface Batch extends ChildSlot {
  readonly window: LeafWindow;
  readonly job: LeafJob;
  readonly result: Promise<LeafText>;
}

export class LeafQueue implements LeafOutput {
  expected = 0;
  private readonly setting: LeafSetting;
  private pool: WorkerPool<LeafJob, LeafText> | undefined;
  private hasWorkers = false;
  private readonly spare: { window: LeafWindow; text: Uint8Array }[] = [];
  private offered = 0;

  /** Undefined `workers` leaves the choice to the size of the dump. */
  constructor(
    private readonly out: TextWriter,
    private readonly volume: Volume,
    options: TextOptions,
    private readonly task: Task,
    private readonly workers: number | undefined,
  ) {
    this.setting = { superblock: volume.superblock.bytes, fsids: volume.blocks.fsids, options };
  }

  async *printChildren(parents: readonly OpenNode[]): AsyncGenerator<ChildSlot> {
    const width = this.batchWidthIn(parents[0]!.pointer.tree);
    const pool = await this.poolFor(parents.reduce((sum, { block }) => sum + block.count, 0));
    const underWay: Batch[] = [];
    for (const parent of parents) {
      for (let slot = 0; slot < parent.block.count; slot += width) {
        const { window, job } = this.read(parent, slot, Math.min(width, parent.block.count - slot));
        underWay.push({ parent, slot, window, job, ...(await pool.submit(job)) });
        if (underWay.length > pool.depth) yield* this.write(underWay.shift()!);
      }
    }
    for (const batch of underWay) yield* this.write(batch);
  }

  async close(): Promise<void> {
    await this.pool?.close();
  }

  /** How many leaves have text that fits the room. Back references and bytes take the most words. */
  private batchWidthIn(tree: number): number {
    const { hex, itemChecksums } = this.setting.options;
    const growth = hex || itemChecksums ? 16 : tree === TreeId.EXTENT ? 8 : 4;
    return TEXT_BYTES / growth / this.volume.superblock.nodeSize;
  }

  private async poolFor(leafCount: number): Promise<WorkerPool<LeafJob, LeafText>> {
    const { setting } = this;
    this.offered += leafCount * this.volume.superblock.nodeSize;
    const isLarge = Math.max(this.offered, this.expected) > SMALL_DUMP;
    const count = this.workers ?? (isLarge ? defaultWorkerCount() : 0);
    if (this.pool && (this.hasWorkers || count === 0)) return this.pool;
    this.hasWorkers = count > 0;
    this.pool = new WorkerPool(
      workerScript("dump-worker"),
      await leafPrinter(setting),
      count,
      setting,
    );
    return this.pool;
  }

  private read({ block }: OpenNode, slot: number, count: number): Pick<Batch, "window" | "job"> {
    const { space, superblock } = this.volume;
    const { window, text } = this.spare.pop() ?? {
      window: new LeafWindow(space, superblock.nodeSize),
      text: new Uint8Array(new SharedArrayBuffer(TEXT_BYTES)),
    };
    const addresses = new Float64Array(count).map((_, index) => block.child(slot + index));
    // A leaf that is bad in this copy is left to the caller, who tries the others.
    window.fill(addresses.toSorted(), FIRST_COPY);
    const places = new Int32Array(count).map((_, index) => {
      const place = window.indexOf(addresses[index]!);
      return window.failureAt(place) ? -1 : place;
    });
    return { window, job: { addresses, places, leaves: window.bytes, text } };
  }

  /** Writes the text of the sound leaves, and yields the others in their turn. */
  private async *write({ parent, slot, window, job, result }: Batch): AsyncGenerator<ChildSlot> {
    const { blocks, superblock } = this.volume;
    const { text, lengths } = await result;
    let written = 0;
    let end = 0;
    for (let index = 0; index < lengths.length; index++) {
      const pointer = childPointer(parent.pointer, parent.block, slot + index);
      const length = lengths[index]!;
      if (length > 0 && blocks.accepts(pointer, window.bytesAt(job.places[index]!)!)) {
        this.task.advance(superblock.nodeSize);
      } else {
        this.out.printed(text.subarray(written, end));
        written = end + length;
        yield { parent, slot: slot + index };
      }
      end += length;
    }
    this.out.printed(text.subarray(written, end));
    this.spare.push({ window, text: job.text });
    if (this.task.due) await this.task.pause();
  }
}
