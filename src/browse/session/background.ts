import { AsyncLocalStorage } from "node:async_hooks";
import { Task, type Progress } from "../../base/task.ts";
import type { Evidence } from "../../salvage/trees/evidence.ts";
import { waitFor } from "./job.ts";

/** Work that has not reported for this long is over. */
const QUIET_MS = 400;

class ScanNeeded extends Error {}

/**
 * The task of the volume and its namespaces. What they scan or count serves every job and question,
 * so none of those can stop it.
 */
export class BackgroundTask extends Task {
  private readonly canRestart = new AsyncLocalStorage<boolean>();

  /** `onProgress` gets undefined once nothing goes on. */
  constructor(onProgress: (progress: Progress | undefined) => void, signal: AbortSignal) {
    const quiet = setTimeout(() => onProgress(undefined), QUIET_MS).unref();
    super({
      signal,
      onProgress(progress) {
        quiet.refresh();
        onProgress(progress);
      },
    });
  }

  override block(work: () => void): void {
    if (this.canRestart.getStore()) throw new ScanNeeded();
    work();
  }

  /**
   * A scan in the middle of a read has no pauses, so no question would be answered meanwhile. Work
   * that keeps nothing is given up there instead, and begun again after a scan that has them.
   */
  async restarting<Result>(
    evidence: Evidence,
    work: () => Promise<Result>,
    task: Task,
  ): Promise<Result> {
    try {
      return await this.canRestart.run(true, work);
    } catch (error) {
      if (!(error instanceof ScanNeeded)) throw error;
    }
    await waitFor(evidence.scanAhead(), task);
    return work();
  }
}
