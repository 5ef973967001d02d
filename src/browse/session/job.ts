import { setTimeout } from "node:timers/promises";
import { explainLackOfWasm } from "../../base/process-limits.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { RestoreStopped } from "../../restore/destination.ts";
import type { JobStatus } from "../protocol.ts";
import type { BackgroundTask } from "./background.ts";

const LOOK_INTERVAL_MS = 200;

let lastId = 0;

export interface JobContext {
  /** The task with which the volume was opened. */
  readonly background: BackgroundTask;
  readonly onChange: () => void;
}

/**
 * Long work that the page watches, and can stop. Questions are answered in its task's pauses. Work
 * that turns out to need the scan is begun again after it.
 */
export class Job {
  status: JobStatus = { id: ++lastId, state: "running" };
  /** Never rejects. */
  readonly ended: Promise<void>;
  private readonly stopper = new AbortController();

  constructor(
    work: (task: Task) => Promise<void>,
    private readonly context: JobContext,
  ) {
    const { signal } = this.stopper;
    const task = new Task({ onProgress: (progress) => this.update({ progress }), signal });
    // The pause lets the page hear of the job before a read can hold it up.
    this.ended = task
      .pause()
      .then(() => context.background.retrying(() => work(task), task))
      .then(
        () => this.update({ state: "done" }),
        (error) =>
          this.update(
            error === signal.reason
              ? { state: "stopped" }
              : { state: "failed", failure: describeFailure(error) },
          ),
      );
  }

  get isRunning(): boolean {
    return this.status.state === "running" || this.status.state === "stopping";
  }

  stop(): void {
    if (!this.isRunning) return;
    this.stopper.abort();
    this.update({ state: "stopping" });
  }

  private update(change: Partial<JobStatus>): void {
    this.status = { ...this.status, ...change };
    this.context.onChange();
  }
}

/** For work that others share. A stop ends the wait, and the work goes on. */
export async function waitFor<Result>(work: Promise<Result>, task: Task): Promise<Result> {
  const done = work.then(() => true);
  while (!(await Promise.race([done, setTimeout(LOOK_INTERVAL_MS, false)]))) task.report();
  return work;
}

export function describeFailure(error: unknown): string {
  if (error instanceof StartError || error instanceof RestoreStopped) return error.message;
  const isOfHost = error instanceof Error && "syscall" in error && errorCode(error);
  if (isOfHost) return displayName(error.message);
  return explainLackOfWasm(error) ?? `internal error: ${displayName(String(error))}`;
}
