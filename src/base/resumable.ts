import type { Task } from "./task.ts";

/** Work that yields whenever its task is due a pause. */
export type Steps<Result = void> = Generator<void, Result, void>;

/** A value that takes a long pass to work out. All who ask for it share one pass. */
export class Resumable<Value> {
  private pass: Steps<Value> | undefined;
  private kept: { value: Value } | undefined;

  constructor(private readonly start: () => Steps<Value>) {}

  get isDone(): boolean {
    return this.kept !== undefined;
  }

  /** For a caller that has other things to do in the pauses. It may give up at any of them. */
  *steps(): Steps<Value> {
    while (!this.advance()) yield;
    return this.kept!.value;
  }

  /** For a caller that cannot wait. */
  value(task: Task): Value {
    while (!this.advance()) task.report();
    return this.kept!.value;
  }

  /** A pass that throws is started anew the next time. */
  private advance(): boolean {
    if (this.kept) return true;
    const pass = this.pass ?? this.start();
    this.pass = undefined;
    const step = pass.next();
    if (step.done) this.kept = { value: step.value };
    else this.pass = pass;
    return step.done === true;
  }
}

/** Thrown, at the caller's wish, by a call that would have to take a pass. It can be made again after it. */
export class Postponed extends Error {
  constructor(readonly until: Resumable<unknown>) {
    super("postponed");
  }
}
