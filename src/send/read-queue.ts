import type { ContentReader } from "../files/content.ts";
import { LARGEST_READ } from "../files/data-reader.ts";
import type { Extent } from "../files/extents.ts";
import type { ReadBatch } from "../files/read-batch.ts";
import type { StoredPiece } from "../files/stored-piece.ts";
import type { OpenFile } from "../files/subvolume.ts";

const MOST_STEPS = 1024;

/** Holds commands back, in their order, so that the data of many small files takes few reads. */
export class ReadQueue {
  private readonly batch: ReadBatch;
  private steps: (() => void)[] = [];

  constructor(content: ContentReader) {
    this.batch = content.batch(new Uint8Array(LARGEST_READ));
  }

  /** Runs `step` once all the earlier ones have run. */
  add(step: () => void): void {
    if (this.steps.length === 0) step();
    else if (this.steps.push(step) >= MOST_STEPS) this.flush();
  }

  /** The same, with a slice read and verified. The buffer is good only until `step` returns. */
  read(
    file: OpenFile,
    slice: Extent,
    step: (piece: StoredPiece, buffer: Uint8Array) => void,
  ): void {
    const { batch } = this;
    if (!batch.hasRoomFor(slice)) this.flush();
    const piece = batch.add(file, slice);
    this.steps.push(() => step(piece, batch.buffer));
  }

  flush(): void {
    const { steps } = this;
    this.steps = [];
    this.batch.load();
    for (const step of steps) step();
  }
}
