/**
 * Gathers the content of many files into batches. This thread reads and verifies a batch, any thread
 * decodes and writes it, and what depends on order then follows here, in the order of the calls. So
 * the result is the same for any number of threads.
 */
import { closeSync } from "node:fs";
import { MIB } from "../../base/numbers.ts";
import { WorkerPool, workerScript } from "../../base/worker-pool.ts";
import type { Entry } from "../../files/namespace.ts";
import type { ReadBatch } from "../../files/read-batch.ts";
import type { StoredPiece } from "../../files/stored-piece.ts";
import type { Job } from "../destination.ts";
import { failureCode, succeeds, systemCode, unlessFatal } from "../host-errors.ts";
import {
  createFile,
  packInode,
  writeFiles,
  type Setback,
  type WriteJob,
  type WriteOrder,
} from "./file-writer.ts";
import type { TemporaryFile } from "./temporary-file.ts";

const BATCH_BYTES = 4 * MIB;
const BATCH_STEPS = 512;

interface Batch {
  readonly reads: ReadBatch;
  readonly orders: WriteOrder[];
  /** By order. */
  readonly temporaries: TemporaryFile[];
  readonly steps: { readonly entry: Entry; readonly run: () => void }[];
}

export class WriteQueue {
  private readonly pool: WorkerPool<WriteJob, Setback[]>;
  private readonly underWay: { batch: Batch; result: Promise<Setback[]> }[] = [];
  private readonly spareReads: ReadBatch[] = [];
  /** Of the files that span batches. */
  private readonly descriptors = new Set<number>();
  private batch: Batch;

  constructor(
    private readonly job: Job,
    workers: number,
  ) {
    this.pool = new WorkerPool(workerScript("restore-worker"), writeFiles, workers);
    this.batch = this.emptyBatch();
  }

  /** Has a temporary file made as a regular file. It is whole by the time of the next step. */
  async write(temporary: TemporaryFile): Promise<void> {
    const { entry } = temporary;
    let descriptor: number | undefined;
    let pieces: StoredPiece[] = [];
    for (const slice of this.job.content.slices(entry)) {
      if (!this.batch.reads.hasRoomFor(slice)) {
        if (pieces.length > 0) {
          descriptor ??= this.open(temporary);
          if (descriptor === undefined) return;
          this.order(temporary, { file: descriptor, pieces, inode: undefined });
          pieces = [];
        }
        await this.dispatch();
        if (temporary.failure) break;
      }
      pieces.push(this.batch.reads.add(entry, slice));
      this.job.task.advance(slice.end - slice.start);
    }
    if (descriptor === undefined) {
      this.order(temporary, { file: temporary.address, pieces, inode: packInode(entry.inode) });
    } else {
      this.order(temporary, { file: descriptor, pieces, inode: undefined });
      this.batch.steps.push({ entry, run: () => this.finish(temporary, descriptor) });
    }
  }

  /** Has `run` called once all that came before it is done. */
  async step(entry: Entry, run: () => void): Promise<void> {
    if (this.batch.steps.push({ entry, run }) >= BATCH_STEPS) await this.dispatch();
  }

  async drain(): Promise<void> {
    const batch = this.load();
    const setbacks = writeFiles(this.jobOf(batch.reads, batch.orders));
    this.underWay.push({ batch, result: Promise.resolve(setbacks) });
    await this.completeDownTo(0);
  }

  /** Afterwards no thread writes any more. */
  async close(): Promise<void> {
    await this.pool.close();
    for (const descriptor of this.descriptors) succeeds(() => closeSync(descriptor));
  }

  private order(temporary: TemporaryFile, order: WriteOrder): void {
    this.batch.orders.push(order);
    this.batch.temporaries.push(temporary);
  }

  private open(temporary: TemporaryFile): number | undefined {
    try {
      const descriptor = createFile(temporary.address);
      this.descriptors.add(descriptor);
      return descriptor;
    } catch (error) {
      temporary.failure = failureCode(error);
      return undefined;
    }
  }

  private finish(temporary: TemporaryFile, descriptor: number): void {
    const order = { file: descriptor, pieces: [], inode: packInode(temporary.entry.inode) };
    for (const setback of writeFiles(this.jobOf(this.batch.reads, [order]))) {
      note(temporary, setback);
    }
    this.descriptors.delete(descriptor);
    try {
      closeSync(descriptor);
    } catch (error) {
      temporary.failure ??= systemCode(error);
    }
  }

  private async dispatch(): Promise<void> {
    const batch = this.load();
    const { result } = await this.pool.submit(this.jobOf(batch.reads, batch.orders));
    this.underWay.push({ batch, result });
    await this.completeDownTo(this.pool.depth);
    if (this.job.task.due) await this.job.task.pause();
  }

  /** Reads the batch that is being filled, and starts the next. */
  private load(): Batch {
    const { batch } = this;
    const wasRead = batch.reads.load();
    const showsDamage = batch.steps.some(({ entry }) => entry.verdict.showsDamage);
    if (!wasRead || showsDamage) this.job.watch.check();
    batch.temporaries.forEach((temporary, index) => {
      const order = batch.orders[index]!;
      // A file with findings must be in the journal before it has its name.
      const isEligible = order.inode && temporary.entry.verdict.caveats.length === 0;
      if (isEligible && temporary.losses.length === 0) {
        temporary.placedAt = order.destiny = temporary.destiny;
      }
    });
    this.batch = this.emptyBatch();
    return batch;
  }

  private async completeDownTo(count: number): Promise<void> {
    while (this.underWay.length > count) {
      const { batch, result } = this.underWay.shift()!;
      for (const setback of await result) note(batch.temporaries[setback.order]!, setback);
      for (const { run } of batch.steps) run();
      // A file that goes on in later batches has no step yet at which to stop.
      const last = batch.temporaries.at(-1);
      if (last?.failure) unlessFatal(last.failure, last.entry.path);
      this.spareReads.push(batch.reads);
    }
  }

  private jobOf({ buffer }: ReadBatch, orders: readonly WriteOrder[]): WriteJob {
    return { buffer, sectorSize: this.job.content.sectorSize, orders };
  }

  private emptyBatch(): Batch {
    const reads =
      this.spareReads.pop() ??
      this.job.content.batch(new Uint8Array(new SharedArrayBuffer(BATCH_BYTES)));
    return { reads, orders: [], temporaries: [], steps: [] };
  }
}

function note(temporary: TemporaryFile, { undecodable, cutAt, losses, failure }: Setback): void {
  const { verdict, inode } = temporary.entry;
  for (const [start, end] of undecodable) verdict.addRange("undecodable", start, end);
  if (cutAt !== undefined) verdict.addRange("cut-short", cutAt, inode.size);
  temporary.losses.push(...losses);
  temporary.failure ??= failure;
  temporary.placedAt = undefined;
}
