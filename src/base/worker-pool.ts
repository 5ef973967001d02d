/** Spreads jobs over worker threads and the calling one. */
import { availableParallelism } from "node:os";
import { setImmediate } from "node:timers/promises";
import { parentPort, Worker } from "node:worker_threads";
import { hasAddressLimit } from "./process-limits.ts";

/** More would wait for the disk, and each costs memory. */
const MOST_DEFAULT_WORKERS = 3;
/** One to work on, and the next, so that a worker never waits for the caller. */
const JOBS_PER_WORKER = 2;
const YOUNG_HEAP_MIB = 4;
const READY = "ready";

interface Lane<Result> {
  readonly worker: Worker;
  readonly exit: Promise<unknown>;
  /** A worker answers in the order in which it was asked. */
  readonly waiting: { resolve(result: Result): void; reject(error: unknown): void }[];
  isReady: boolean;
}

export function defaultWorkerCount(): number {
  return Math.min(availableParallelism() - 1, MOST_DEFAULT_WORKERS);
}

/**
 * The calling thread does a job itself whenever no worker has room for it. So nothing waits for a
 * worker to start, one that cannot start costs only speed, and a pool of none is a plain call.
 * Jobs and results are copied between threads, but for SharedArrayBuffers.
 */
export class WorkerPool<Job, Result> {
  private readonly lanes: Lane<Result>[];

  /** `script` must call `serveJobs` with the same function as `perform`. It gets `workerData`. */
  constructor(
    script: URL,
    private readonly perform: (job: Job) => Result,
    workers: number,
    workerData?: unknown,
  ) {
    const length = workers > 0 && hasAddressLimit() ? 0 : workers;
    this.lanes = Array.from({ length }, () => startLane(script, workerData));
  }

  /** How many jobs the caller must be able to have under way to keep every thread busy. */
  get depth(): number {
    return this.lanes.length * (JOBS_PER_WORKER + 1);
  }

  /** Returns once the job is handed over or done. */
  async submit(job: Job): Promise<{ result: Promise<Result> }> {
    // Answers arrive only while the event loop turns.
    if (this.lanes.length > 0) await setImmediate();
    const [lane] = this.lanes
      .filter(({ isReady, waiting }) => isReady && waiting.length < JOBS_PER_WORKER)
      .sort((a, b) => a.waiting.length - b.waiting.length);
    if (!lane) return { result: Promise.resolve(this.perform(job)) };
    const result = new Promise<Result>((resolve, reject) => lane.waiting.push({ resolve, reject }));
    // The caller may come to a failed job much later, or never.
    result.catch(() => {});
    lane.worker.postMessage({ job });
    return { result };
  }

  /** Lets the workers finish what they were given, and waits until they have ended. */
  async close(): Promise<void> {
    const lanes = this.lanes.splice(0);
    for (const { worker } of lanes) worker.postMessage(undefined);
    await Promise.all(lanes.map((lane) => lane.exit));
  }
}

/** The whole of a worker's script. */
export function serveJobs<Job, Result>(perform: (job: Job) => Result): void {
  const port = parentPort!;
  port.on("message", (message?: { job: Job }) => {
    if (message) port.postMessage({ result: perform(message.job) });
    else port.close();
  });
  port.postMessage(READY);
}

function startLane<Result>(script: URL, workerData: unknown): Lane<Result> {
  const worker = new Worker(script, {
    workerData,
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MIB },
  });
  const exit = new Promise((resolve) => worker.once("exit", resolve));
  const lane: Lane<Result> = { worker, exit, waiting: [], isReady: false };
  const fail = (error: unknown): void => {
    lane.isReady = false;
    for (const job of lane.waiting.splice(0)) job.reject(error);
  };
  worker.on("message", (message: typeof READY | { result: Result }) => {
    if (message === READY) lane.isReady = true;
    else lane.waiting.shift()?.resolve(message.result);
  });
  worker.on("error", fail);
  worker.on("exit", () => fail(new Error("a worker thread ended early")));
  return lane;
}
