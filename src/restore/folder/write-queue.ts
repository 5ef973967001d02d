/**
 * Gathers the content of many files into batches. This thread reads and verifies a batch, any thread
 * decodes and writes it, and what depends on order then follows here, in the order of the calls. So
 * the result is the same for any number of threads.
 */
import { closeSync } from "node:fs";
import { MIB } from "../../base/numbers.ts";
import { workerScript } from "../../base/own-files.ts";
import { WorkerPool } from "../../base/worker-pool.ts";
import type { Extent } from "../../files/extents.ts";
import type { Entry } from "../../files/namespace.ts";
import type { ReadBatch } from "../../files/read-batch.ts";
import type { StoredPiece } from "../../files/stored-piece.ts";
import type { OpenFile } from "../../files/subvolume.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import type { Job } from "../destination.ts";
import { succeeds, systemCode } from "../host-errors.ts";
import type { Loan, Part } from "../sharing/shared-extents.ts";
import { noteBorrowed } from "../sharing/sharing.ts";
import type { Sources } from "./again/comparison.ts";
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
const MOST_OPEN_FILES = 256;
const PUT_OFF = "it lies in a bad area of the disk, and the run ended before it came back to that";

/** A temporary file whose content is being gathered. */
interface Filling {
  readonly temporary: TemporaryFile;
  /** Set if it takes more than one order. */
  descriptor: number | undefined;
  /** Those that are in no order yet. */
  pieces: StoredPiece[];
  hasOrders: boolean;
}

interface Batch {
  readonly reads: ReadBatch;
  readonly orders: WriteOrder[];
  /** By order. */
  readonly temporaries: TemporaryFile[];
  readonly steps: { readonly entry: Entry; readonly run: () => void | Promise<void> }[];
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
    private readonly sources: Sources,
    workers: number,
  ) {
    this.pool = new WorkerPool(workerScript("restore-worker"), writeFiles, workers);
    this.batch = this.emptyBatch();
  }

  /** Has a temporary file made as a regular file. It is whole by the time of the next step. */
  async write(temporary: TemporaryFile): Promise<void> {
    const { entry } = temporary;
    if (this.descriptors.size >= MOST_OPEN_FILES) await this.drain();
    const filling: Filling = { temporary, descriptor: undefined, pieces: [], hasOrders: false };
    await this.fill(filling);
    const { descriptor, pieces } = filling;
    if (descriptor === undefined) {
      const order = { file: temporary.address, pieces, inode: packInode(entry.inode) };
      if (!temporary.failure) this.order(temporary, order);
      return;
    }
    this.orderPieces(filling);
    const run = (): void => this.finish(temporary, descriptor);
    if (filling.hasOrders) this.batch.steps.push({ entry, run });
    else run();
  }

  /** Has `run` called once all that came before it is done. */
  async step(entry: Entry, run: () => void | Promise<void>): Promise<void> {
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

  private async fill(filling: Filling): Promise<void> {
    const { temporary } = filling;
    const { entry } = temporary;
    const { content, shared } = this.sources;
    for (const whole of content.extents(entry)) {
      const isShared = shared.concerns(entry, whole);
      if (isShared && shared.awaits(entry, whole)) {
        this.orderPieces(filling);
        await this.drain();
        shared.settle(entry, { path: temporary.path, writtenTo: whole.start });
      }
      const parts: Iterable<Part> = isShared ? shared.partsOf(entry, whole) : [{ extent: whole }];
      for (const { extent, loan } of parts) {
        if (isOver(temporary)) return;
        if (loan && (await this.borrow(filling, extent, loan))) continue;
        if (isShared) shared.expect(entry, extent);
        for (const slice of content.slices(entry, [extent])) {
          if (!this.batch.reads.hasRoomFor(slice)) await this.makeRoom(filling);
          if (isOver(temporary)) return;
          filling.pieces.push(this.batch.reads.add(entry, slice));
          this.job.task.advance(slice.end - slice.start);
        }
      }
    }
  }

  /** Clones a part if it can, and else has it copied like inline data. */
  private async borrow(filling: Filling, extent: Extent, loan: Loan): Promise<boolean> {
    const { lender } = this.sources;
    const { task } = this.job;
    const { entry } = filling.temporary;
    const storedLength = extent.end - extent.start;
    const descriptor = lender.clones ? this.open(filling) : undefined;
    if (descriptor === undefined || !lender.clone(loan, extent, descriptor)) {
      const slice = { ...extent, compression: Compression.NONE, skip: 0, storedLength };
      if (!this.batch.reads.hasRoomFor(slice)) await this.makeRoom(filling);
      const inline = lender.read(loan, extent);
      if (!inline) return false;
      filling.pieces.push(this.batch.reads.add(entry, { ...slice, inline }));
    }
    noteBorrowed(entry);
    task.advance(storedLength);
    if (task.due) await task.pause();
    return true;
  }

  private makeRoom(filling: Filling): Promise<void> {
    this.orderPieces(filling);
    return this.dispatch();
  }

  private orderPieces(filling: Filling): void {
    const { temporary, pieces } = filling;
    const file = pieces.length > 0 ? this.open(filling) : undefined;
    filling.pieces = [];
    if (file === undefined) return;
    this.order(temporary, { file, pieces, inode: undefined });
    filling.hasOrders = true;
  }

  private order(temporary: TemporaryFile, order: WriteOrder): void {
    this.batch.orders.push(order);
    this.batch.temporaries.push(temporary);
  }

  private open(filling: Filling): number | undefined {
    const { temporary } = filling;
    try {
      if (!temporary.failure) {
        this.descriptors.add((filling.descriptor ??= createFile(temporary.address)));
      }
    } catch (error) {
      temporary.failure = systemCode(error);
    }
    return filling.descriptor;
  }

  private finish(temporary: TemporaryFile, descriptor: number): void {
    const order = { file: descriptor, pieces: [], inode: packInode(temporary.entry.inode) };
    for (const setback of writeFiles(
      this.jobOf(this.batch.reads, temporary.failure ? [] : [order]),
    )) {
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
    const putOff = new Set<OpenFile>();
    const wasRead = batch.reads.load((file, start, end) => {
      file.verdict.addRange("unreadable", start, end, PUT_OFF);
      putOff.add(file);
    });
    const showsDamage = batch.steps.some(({ entry }) => entry.verdict.showsDamage);
    if (!wasRead || showsDamage) this.job.watch.check();
    batch.temporaries.forEach((temporary, index) => {
      const order = batch.orders[index]!;
      temporary.isPutOff ||= putOff.has(temporary.entry);
      order.destiny = order.inode && temporary.destiny;
      temporary.isPlaced = order.destiny !== undefined;
    });
    this.batch = this.emptyBatch();
    return batch;
  }

  private async completeDownTo(count: number): Promise<void> {
    while (this.underWay.length > count) {
      const { batch, result } = this.underWay.shift()!;
      for (const setback of await result) note(batch.temporaries[setback.order]!, setback);
      for (const { run } of batch.steps) {
        const rest = run();
        if (rest) await rest;
      }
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

/** Whether it is in vain to read any more of a file. */
function isOver({ failure, isCut }: TemporaryFile): boolean {
  return failure !== undefined || !!isCut;
}

function note(temporary: TemporaryFile, { undecodable, cutAt, losses, failure }: Setback): void {
  const { verdict, inode } = temporary.entry;
  for (const [start, end] of undecodable) verdict.addRange("undecodable", start, end);
  if (cutAt !== undefined) verdict.addRange("cut-short", cutAt, inode.size);
  temporary.isCut ||= cutAt !== undefined;
  temporary.losses.push(...losses);
  temporary.failure ??= failure;
  temporary.isPlaced = false;
}
