/** Has sound leaves printed in batches by any thread, and writes their text in order. */
import { MIB } from "../../base/numbers.ts";
import { workerScript } from "../../base/own-files.ts";
import { defaultWorkerCount, WorkerPool } from "../../base/worker-pool.ts";
import type { Transient } from "../../ondisk/tree-block.ts";
import type { TextOptions } from "../../print-tree/item-printer.ts";
import { printLeaves, type LeafJob, type LeafText } from "./leaf-text.ts";

const BATCH_BYTES = MIB;
/** The text of a leaf full of directory entries is about three times its size. */
const TEXT_BYTES = 4 * BATCH_BYTES;
/** A dump of less than this is done before a worker could pay for its start. */
const SMALL_DUMP = 16 * MIB;

interface Buffers {
  readonly leaves: Uint8Array;
  readonly text: Uint8Array;
}

export class LeafQueue {
  private pool: WorkerPool<LeafJob, LeafText> | undefined;
  private readonly underWay: { buffers: Buffers; result: Promise<LeafText> }[] = [];
  private readonly spare: Buffers[] = [];
  private buffers: Buffers | undefined;
  private nodeSize = 0;
  private filled = 0;
  private offered = 0;

  /** Undefined `workers` leaves the choice to the size of the dump. */
  constructor(
    private readonly options: TextOptions,
    private readonly sink: (bytes: Uint8Array) => void,
    private readonly workers: number | undefined,
  ) {}

  /** False if the caller is to print the leaf itself, which it is until a dump has proved large. */
  takes({ bytes }: Transient): boolean {
    this.offered += bytes.length;
    if (!this.pool && (this.workers !== undefined || this.offered > SMALL_DUMP)) {
      const count = this.workers ?? defaultWorkerCount();
      if (count > 0) this.pool = new WorkerPool(workerScript("dump-worker"), printLeaves, count);
    }
    return this.pool !== undefined;
  }

  async add({ bytes }: Transient): Promise<void> {
    this.buffers ??= this.spare.pop() ?? { leaves: shared(BATCH_BYTES), text: shared(TEXT_BYTES) };
    this.buffers.leaves.set(bytes, this.filled);
    this.nodeSize = bytes.length;
    this.filled += bytes.length;
    if (this.filled === BATCH_BYTES) await this.dispatch(this.pool!.depth);
  }

  /** Must come before any other output. */
  drain(): Promise<void> {
    return this.dispatch(0);
  }

  async close(): Promise<void> {
    await this.pool?.close();
  }

  private async dispatch(mostLeft: number): Promise<void> {
    const { buffers, options, nodeSize } = this;
    if (buffers) {
      const job = {
        ...buffers,
        leaves: buffers.leaves.subarray(0, this.filled),
        options,
        nodeSize,
      };
      this.buffers = undefined;
      this.filled = 0;
      this.underWay.push({ buffers, ...(await this.pool!.submit(job)) });
    }
    while (this.underWay.length > mostLeft) {
      const done = this.underWay.shift()!;
      const { length, rest } = await done.result;
      for (const bytes of [done.buffers.text.subarray(0, length), ...rest]) this.sink(bytes);
      this.spare.push(done.buffers);
    }
  }
}

function shared(size: number): Uint8Array {
  return new Uint8Array(new SharedArrayBuffer(size));
}
