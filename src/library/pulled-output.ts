/** Turns work that pushes its output into pieces that the caller pulls, at the caller's pace. */
import { isZeros } from "../base/bytes.ts";
import { Task, type TaskOptions } from "../base/task.ts";

interface Resume {
  resolve(): void;
  reject(reason: Error): void;
}

/** Due as soon as there is output, and paused until that has been taken. */
class OutputTask extends Task {
  /** A run of zeros, of which a damaged file can have any number in a row, is only its length. */
  readonly pieces: (Uint8Array | number)[] = [];
  /** Is given nothing once the work has ended. */
  onPause: (resume?: Resume) => void = () => {};

  override get due(): boolean {
    return this.pieces.length > 0 || super.due;
  }

  override async pause(): Promise<void> {
    if (this.pieces.length > 0) {
      await new Promise<void>((resolve, reject) => this.onPause({ resolve, reject }));
    }
    if (super.due) await super.pause();
  }
}

/** `onTurn` is called before the work goes on, and may throw. If the caller stops, so does the work. */
export async function* pulledOutput(
  options: TaskOptions,
  onTurn: () => void,
  work: (write: (bytes: Uint8Array) => void, task: Task) => Promise<unknown>,
): AsyncGenerator<Uint8Array> {
  const task = new OutputTask(options);
  const nextPause = (): Promise<Resume | undefined> =>
    new Promise((resolve) => (task.onPause = resolve));
  const write = (bytes: Uint8Array): void =>
    void task.pieces.push(isZeros(bytes) ? bytes.length : Buffer.from(bytes));
  let paused = nextPause();
  const ended = work(write, task);
  const settled = Promise.allSettled([ended]).then(() => task.onPause());
  let resume: Resume | undefined;
  try {
    do {
      resume = await paused;
      for (const piece of task.pieces.splice(0)) {
        yield typeof piece === "number" ? Buffer.alloc(piece) : piece;
        onTurn();
      }
      paused = nextPause();
      resume?.resolve();
    } while (resume);
    await ended;
  } finally {
    resume?.reject(new Error("nobody takes the output"));
    await settled;
  }
}
