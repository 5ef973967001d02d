import { setImmediate } from "node:timers/promises";

const PAUSE_INTERVAL_MS = 50;

export interface Progress {
  readonly stage: string;
  readonly unit: "bytes" | "items";
  readonly done: number;
  /** An estimate; 0 when there is none. */
  readonly total: number;
}

export interface TaskOptions {
  readonly onProgress?: (progress: Progress) => void;
  readonly signal?: AbortSignal;
}

/**
 * Progress and cancellation for a long pass. Reads are synchronous, so a pass keeps the event loop
 * alive with `if (task.due) await task.pause()`.
 */
export class Task {
  private stage = "";
  private unit: Progress["unit"] = "items";
  private done = 0;
  private total = 0;
  private lastPause = performance.now();

  constructor(private readonly options: TaskOptions = {}) {}

  begin(stage: string, total = 0, unit: Progress["unit"] = "bytes"): void {
    this.stage = stage;
    this.total = total;
    this.unit = unit;
    this.done = 0;
  }

  /** Begins a stage in the middle of another, and gives a function that goes back to that one. */
  interrupt(stage: string, total: number): () => void {
    const outer = { stage: this.stage, total: this.total, unit: this.unit, done: this.done };
    this.begin(stage, total);
    return () => {
      this.begin(outer.stage, outer.total, outer.unit);
      this.done = outer.done;
    };
  }

  advance(amount: number): void {
    this.done += amount;
  }

  get due(): boolean {
    return performance.now() - this.lastPause >= PAUSE_INTERVAL_MS;
  }

  /** Reports progress and throws if the task was aborted. For code that cannot await. */
  report(): void {
    const { stage, unit, done, total } = this;
    this.options.onProgress?.({ stage, unit, done, total });
    this.options.signal?.throwIfAborted();
    this.lastPause = performance.now();
  }

  /** Runs a long stretch that cannot await. A command overrides this, so that Ctrl-C can end it. */
  block(work: () => void): void {
    work();
  }

  async pause(): Promise<void> {
    // The first turn may end before the event loop has polled, and so miss a signal that waits.
    await setImmediate();
    await setImmediate();
    this.report();
  }
}
