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
import type { Inode } from "../../files/inode.ts";
import type { Entry } from "../../files/namespace.ts";
import type { ReadBatch } from "../../files/read-batch.ts";
import type { StoredPiece } from "../../files/stored-piece.ts";
import type { OpenFile } from "../../files/subvolume.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import type { Job, Waiting } from "../destination.ts";
import { succeeds, systemCode } from "../host-errors.ts";
import type { Loan } from "../sharing/shared-extents.ts";
import { noteBorrowed } from "../sharing/sharing.ts";
import type { Sources } from "./again/comparison.ts";
import { createFile, writeFiles, type Setback, type WriteJob } from "./file-writer.ts";
import type { TemporaryFile } from "./temporary-file.ts";
import { packOrders, type WriteOrder } from "./write-orders.ts";

const BATCH_BYTES = 4 * MIB;
const BATCH_STEPS = 256;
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
  readonly steps: { readonly entry: Entry; readonly run: () => Waiting }[];
}

interface Dispatch {
  readonly batch: Batch;
  readonly result: Promise<Setback[]>;
  isWritten: boolean;
}

/** Work that seldom has to wait, and yields what it waits for. */
type Work<Result = void> = Generator<Promise<void>, Result, void>;

export class WriteQueue {
  private readonly pool: WorkerPool<WriteJob, Setback[]>;
  private readonly underWay: Dispatch[] = [];
  private readonly spareReads: ReadBatch[] = [];
  /** Of the files that span batches. */
  private readonly descriptors = new Set<number>();
  private batch: Batch;

  constructor(
    private readonly job: Job,
    private readonly sources: Sources,
    private readonly host: { readonly workers: number; readonly takesUnnamed: boolean },
  ) {
    this.pool = new WorkerPool(workerScript("restore-worker"), writeFiles, host.workers);
    this.batch = this.emptyBatch();
  }

  /** Has a temporary file made as a regular file. It is whole by the time of the next step. */
  write(temporary: TemporaryFile): Waiting {
    const work = this.gather(temporary);
    const first = work.next();
    if (!first.done) return carryOn(first.value, work);
  }

  /** Has `run` called once all that came before it is done. */
  step(entry: Entry, run: () => Waiting): Waiting {
    if (this.batch.steps.push({ entry, run }) >= BATCH_STEPS) return this.dispatch();
  }

  async drain(): Promise<void> {
    const batch = this.load();
    const setbacks = writeFiles(this.jobOf(batch.reads, batch.orders));
    this.underWay.push({ batch, result: Promise.resolve(setbacks), isWritten: true });
    await this.completeDownTo(0);
  }

  /** Afterwards no thread writes any more. */
  async close(): Promise<void> {
    await this.pool.close();
    for (const descriptor of this.descriptors) succeeds(() => closeSync(descriptor));
  }

  private *gather(temporary: TemporaryFile): Work {
    const { entry } = temporary;
    const { content, shared } = this.sources;
    if (this.descriptors.size >= MOST_OPEN_FILES) yield this.drain();
    const filling: Filling = { temporary, descriptor: undefined, pieces: [], hasOrders: false };
    for (const extent of content.extents(entry)) {
      if (isOver(temporary)) break;
      const rest = shared.concerns(entry, extent)
        ? this.takeShared(filling, extent)
        : this.take(filling, extent);
      if (rest) yield* rest;
    }
    this.orderRest(filling);
  }

  /** Has an extent read from the source. Gives the work that is left if the batch is full. */
  private take(filling: Filling, extent: Extent): Work | undefined {
    const slices = this.sources.content.slicesOf(filling.temporary.entry, extent);
    const next = this.fill(filling, slices, 0);
    return next < slices.length ? this.spill(filling, slices, next) : undefined;
  }

  /** Adds slices from `first` on. Gives the number of the one for which there is no room. */
  private fill({ temporary, pieces }: Filling, slices: readonly Extent[], first: number): number {
    const { reads } = this.batch;
    let next = first;
    while (next < slices.length && reads.hasRoomFor(slices[next]!)) {
      const slice = slices[next++]!;
      pieces.push(reads.add(temporary.entry, slice));
      this.job.task.advance(slice.end - slice.start);
    }
    return next;
  }

  private *spill(filling: Filling, slices: readonly Extent[], first: number): Work {
    for (let next = first; next < slices.length; next = this.fill(filling, slices, next)) {
      yield this.makeRoom(filling);
      if (isOver(filling.temporary)) return;
    }
  }

  private *takeShared(filling: Filling, whole: Extent): Work {
    const { temporary } = filling;
    const { entry } = temporary;
    const { shared } = this.sources;
    if (shared.awaits(entry, whole)) {
      this.orderPieces(filling);
      yield this.drain();
      shared.settle(entry, { path: temporary.path, writtenTo: whole.start });
    }
    for (const { extent, loan } of shared.partsOf(entry, whole)) {
      if (isOver(temporary)) return;
      if (loan && (yield* this.borrow(filling, extent, loan))) continue;
      shared.expect(entry, extent);
      yield* this.take(filling, extent) ?? [];
    }
  }

  /** Clones a part if it can, and else has it copied like inline data. */
  private *borrow(filling: Filling, extent: Extent, loan: Loan): Work<boolean> {
    const { lender } = this.sources;
    const { task } = this.job;
    const { entry } = filling.temporary;
    const storedLength = extent.end - extent.start;
    const descriptor = lender.clones ? this.open(filling) : undefined;
    if (descriptor === undefined || !lender.clone(loan, extent, descriptor)) {
      const slice = { ...extent, compression: Compression.NONE, skip: 0, storedLength };
      if (!this.batch.reads.hasRoomFor(slice)) yield this.makeRoom(filling);
      const inline = lender.read(loan, extent);
      if (!inline) return false;
      filling.pieces.push(this.batch.reads.add(entry, { ...slice, inline }));
    }
    noteBorrowed(entry);
    task.advance(storedLength);
    if (task.due) yield task.pause();
    return true;
  }

  private makeRoom(filling: Filling): Promise<void> {
    this.orderPieces(filling);
    return this.dispatch();
  }

  private orderPieces(filling: Filling): void {
    const { temporary, pieces } = filling;
    const descriptor = pieces.length > 0 ? this.open(filling) : undefined;
    filling.pieces = [];
    if (descriptor === undefined) return;
    this.order(temporary, orderFor(temporary, descriptor, pieces, undefined));
    filling.hasOrders = true;
  }

  private orderRest(filling: Filling): void {
    const { temporary, descriptor, pieces } = filling;
    const { entry } = temporary;
    if (descriptor === undefined) {
      if (temporary.failure) return;
      temporary.isPlaced = temporary.isOrderless;
      return this.order(temporary, orderFor(temporary, undefined, pieces, entry.inode));
    }
    this.orderPieces(filling);
    const run = (): void => this.finish(temporary, descriptor);
    if (filling.hasOrders) this.batch.steps.push({ entry, run });
    else run();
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
    const order = orderFor(temporary, descriptor, [], temporary.entry.inode);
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
    const dispatch = { batch, result, isWritten: false };
    const settle = (): void => void (dispatch.isWritten = true);
    result.then(settle, settle);
    this.underWay.push(dispatch);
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
    for (const temporary of putOff.size > 0 ? batch.temporaries : []) {
      temporary.isPutOff ||= putOff.has(temporary.entry);
    }
    this.batch = this.emptyBatch();
    return batch;
  }

  /** Also those that are written already: the sooner their objects go, the less the collector copies. */
  private async completeDownTo(count: number): Promise<void> {
    while (this.underWay.length > count || this.underWay[0]?.isWritten) {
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
    const { sectorSize } = this.job.content;
    return { buffer, sectorSize, takesUnnamed: this.host.takesUnnamed, orders: packOrders(orders) };
  }

  private emptyBatch(): Batch {
    const reads =
      this.spareReads.pop() ??
      this.job.content.batch(new Uint8Array(new SharedArrayBuffer(BATCH_BYTES)));
    return { reads, orders: [], temporaries: [], steps: [] };
  }
}

async function carryOn(first: Promise<void>, rest: Work): Promise<void> {
  await first;
  for (const wait of rest) await wait;
}

function orderFor(
  { entry, folder, number, isOrderless }: TemporaryFile,
  descriptor: number | undefined,
  pieces: readonly StoredPiece[],
  inode: Inode | undefined,
): WriteOrder {
  const name = descriptor === undefined && isOrderless ? entry.name : undefined;
  return { folder: folder.address, number, descriptor, pieces, inode, name };
}

/** Whether it is in vain to read any more of a file. */
function isOver({ failure, isCut }: TemporaryFile): boolean {
  return failure !== undefined || isCut;
}

function note(temporary: TemporaryFile, setback: Setback): void {
  const { undecodable, cutAt, losses, failure, isPlaced } = setback;
  const { verdict, inode } = temporary.entry;
  for (const [start, end] of undecodable) verdict.addRange("undecodable", start, end);
  if (cutAt !== undefined) verdict.addRange("cut-short", cutAt, inode.size);
  temporary.isCut ||= cutAt !== undefined;
  temporary.losses.push(...losses);
  temporary.failure ??= failure;
  temporary.isPlaced = isPlaced;
}
