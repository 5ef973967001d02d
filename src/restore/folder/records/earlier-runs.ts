/** What the journal says of the runs before this one. Only the offsets of its lines are held. */
import type { ByteString } from "../../../base/byte-string.ts";
import { NumberMap } from "../../../base/number-map.ts";
import { bisect } from "../../../base/numbers.ts";
import { textDigest } from "../../../base/text-digest.ts";
import type { Loss } from "../../destination.ts";
import { covers, type Scope } from "../../plan.ts";
import type { Shape } from "../restored-file.ts";
import { linesOf, type Description, type FileLine, type RunLine } from "./journal-lines.ts";

const DISMISSED = -1;
/** Enough for most lines. */
const LINE_BYTES = 256;

/** The last word on one path. */
export interface Note extends Shape {
  readonly version: number;
  readonly losses: readonly Loss[];
  /** Undefined if there is nothing to report. */
  readonly description: Description | undefined;
  /** Of the run that wrote it. A note that comes from a report has none, and no version. */
  readonly scope: Scope | undefined;
  /** A file that has not changed since this time is on the disk as the note says. */
  readonly flushedMs: number;
}

/** The lines that one flush covers, up to the next batch. */
interface Batch {
  readonly start: number;
  readonly run: RunLine;
  flushedMs: number;
}

export class EarlierRuns {
  readonly runs: RunLine[] = [];
  /** Those that may have left files unflushed, at which no later run has looked. */
  cut: RunLine[] = [];
  isLastDone = false;
  /** The name of the report in the destination. */
  ownReport: ByteString | undefined;
  private readonly offsets = new NumberMap();
  private readonly batches: Batch[] = [];

  constructor(private readonly descriptor: number) {
    for (const [line, at] of linesOf(descriptor)) {
      const run = this.runs.at(-1);
      if ("version" in line) this.begin(line, at);
      else if (!run) continue;
      else if (Array.isArray(line)) this.offsets.set(line[0], at);
      else if ("retracted" in line) this.dismissPlace(line.retracted);
      else if ("sealed" in line) this.batches.push({ start: at, run, flushedMs: -Infinity });
      else if ("flushedMs" in line) this.markFlushed(run, line.flushedMs);
      else if ("ended" in line) this.end(run, line.ended === "done");
      else this.ownReport = /^[\w-]+\.jsonl$/.exec(String(line.ownReport))?.[0];
    }
  }

  /** The cut runs that remain once a run of this scope is done. */
  cutBeyond(scope: Scope | undefined): RunLine[] {
    return this.cut.filter((run) => run.scope && !(scope && covers(scope, run.scope)));
  }

  noteOn(path: ByteString): Note | undefined {
    const at = this.runs[0] && this.offsets.get(textDigest(path));
    if (at === undefined || at === DISMISSED) return undefined;
    const [line] = linesOf(this.descriptor, at, LINE_BYTES).next().value ?? [];
    return Array.isArray(line) ? this.noteFrom(line, at) : undefined;
  }

  /** To be called once this run has dealt with a path. Returns whether there was a note on it. */
  dismiss(path: ByteString): boolean {
    return this.runs.length > 0 && this.dismissPlace(textDigest(path));
  }

  /** The notes with something to report that have not been dismissed. */
  *described(): Generator<Note & { readonly description: Description }> {
    for (const [line, at] of this.runs[0] ? linesOf(this.descriptor) : []) {
      if (!Array.isArray(line) || !line[5] || this.offsets.get(line[0]) !== at) continue;
      yield { ...this.noteFrom(line, at), description: line[5] };
    }
  }

  private noteFrom(
    [, version, size, modified, losses = [], description]: FileLine,
    at: number,
  ): Note {
    const { batches } = this;
    const { run, flushedMs } =
      batches[bisect(batches.length, (each) => batches[each]!.start > at) - 1]!;
    return { version, size, modified, losses, description, scope: run.scope, flushedMs };
  }

  private dismissPlace(place: number): boolean {
    const isThere = (this.offsets.get(place) ?? DISMISSED) !== DISMISSED;
    if (isThere) this.offsets.set(place, DISMISSED);
    return isThere;
  }

  private begin(run: RunLine, start: number): void {
    this.runs.push(run);
    this.cut.push(run);
    this.batches.push({ start, run, flushedMs: -Infinity });
    this.isLastDone = false;
  }

  private markFlushed(run: RunLine, flushedMs: number): void {
    const sealed = this.batches.at(-2);
    if (sealed?.run === run && sealed.flushedMs === -Infinity) sealed.flushedMs = flushedMs;
  }

  private end(run: RunLine, isDone: boolean): void {
    this.cut = (isDone ? this.cutBeyond(run.scope) : this.cut).filter((other) => other !== run);
    this.isLastDone = isDone;
  }
}
