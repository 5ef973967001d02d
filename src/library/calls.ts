import { Task, type TaskOptions } from "../base/task.ts";
import { pulledOutput } from "./pulled-output.ts";

/**
 * Gives each call of the library a task of its own. Salvage does its scanning in whichever call
 * first needs it, so it works under `backgroundTask`, which stands for the call that is running.
 */
export class Calls {
  private current: TaskOptions = {};
  private isClosed = false;

  readonly backgroundTask = new Task({
    onProgress: (progress) => {
      this.current.onProgress?.(progress);
      this.current.signal?.throwIfAborted();
    },
  });

  close(): void {
    this.isClosed = true;
  }

  async run<Result>(options: TaskOptions, work: (task: Task) => Promise<Result>): Promise<Result> {
    return work(new Task(this.begin(options)));
  }

  /** Lets the event loop run between the values, as they are made without waiting for anything. */
  async *stream<Value>(
    options: TaskOptions,
    values: (task: Task) => Iterable<Value>,
  ): AsyncGenerator<Value> {
    const task = new Task(this.begin(options));
    for (const value of values(task)) {
      yield value;
      if (task.due) await task.pause();
      this.resume(options);
    }
  }

  /** For work that writes its output. It goes on only as the pieces are taken. */
  async *pull(
    options: TaskOptions,
    work: (write: (bytes: Uint8Array) => void, task: Task) => Promise<unknown>,
  ): AsyncGenerator<Uint8Array> {
    yield* pulledOutput(this.begin(options), () => this.resume(options), work);
  }

  private begin(options: TaskOptions): TaskOptions {
    this.resume(options);
    const onProgress: TaskOptions["onProgress"] = (progress) => {
      this.resume(options);
      options.onProgress?.(progress);
    };
    return { onProgress, signal: options.signal };
  }

  private resume(options: TaskOptions): void {
    // The numbers of closed descriptors are used again, so a read could reach another file.
    if (this.isClosed) {
      throw Object.assign(new Error("the filesystem is closed"), { code: "EBADF" });
    }
    options.signal?.throwIfAborted();
    this.current = options;
  }
}
