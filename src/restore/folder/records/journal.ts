/**
 * What the destination knows about its files. A line says that a path holds our copy of a file, and
 * what is wrong with which of its bytes. A later line says that all before it has been flushed, and
 * only then does the journal vouch. A file for which it does not is looked at, so a lost line, or a
 * lost journal, costs time and never a byte.
 */
import {
  closeSync,
  constants,
  copyFileSync,
  fstatSync,
  ftruncateSync,
  lstatSync,
  openSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { fromText, toHostPath, type ByteString } from "../../../base/byte-string.ts";
import { exists } from "../../../base/exists.ts";
import { KIB, MIB } from "../../../base/numbers.ts";
import { tryLock } from "../../../base/platform.ts";
import { StartError } from "../../../base/start-error.ts";
import { textDigest } from "../../../base/text-digest.ts";
import { orElse } from "../../../devices/host/in-use.ts";
import { essential, succeeds } from "../../host-errors.ts";
import { withOpen } from "../file-writer.ts";
import { readInto } from "../restored-file.ts";
import { JOURNAL_NAME } from "../temporary-file.ts";
import { EarlierRuns } from "./earlier-runs.ts";
import { flushDescriptor, Flusher, flushPath } from "./flusher.ts";
import {
  isPlainLine,
  JOURNAL_VERSION,
  linesOf,
  LONGEST_PLAIN_LINE,
  putPlainLine,
  type FileLine,
  type Line,
  type RunLine,
} from "./journal-lines.ts";

const OPEN_FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_APPEND | constants.O_NOFOLLOW;
const BUFFER_SIZE = 32 * KIB;
/** How much work a power cut leaves to be looked at again. */
const FLUSH_INTERVAL_MS = 15_000;

export class Journal {
  readonly earlier: EarlierRuns;
  readonly run: RunLine;
  readonly flusher: Flusher;
  private readonly address: string | Buffer;
  private descriptor: number | undefined;
  private readonly buffer = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  private buffered = 0;
  private hasUnflushedRetraction = false;
  private flushing: Promise<void> | undefined;
  private flushFailure: unknown;
  private lastFlush = performance.now();

  /**
   * `spot` is where the journal is kept between runs, if not in `top`. `reported` stands in for a
   * journal that is in neither place, and is undefined for a folder that has had no run.
   */
  constructor(
    top: ByteString,
    run: Pick<RunLine, "scope" | "madeTop" | "report">,
    private readonly spot: string | undefined,
    reported: Iterable<Line> | undefined,
  ) {
    this.address = toHostPath(`${top}/${JOURNAL_NAME}`);
    const descriptor = (this.descriptor = openSync(this.address, OPEN_FLAGS, 0o600));
    try {
      if (tryLock(descriptor) === "busy") {
        throw new StartError("another restore is writing to this destination");
      }
      if (
        !upgrade(descriptor, this.address) &&
        reported &&
        !(spot && fetch(spot, top, descriptor))
      ) {
        adopt(reported, run.madeTop, descriptor);
      }
      this.earlier = new EarlierRuns(descriptor);
      // A line that was cut short must not run into the next.
      if (this.earlier.runs[0]) writeFileSync(descriptor, "\n");
      const madeTop = this.earlier.runs[0]?.madeTop ?? run.madeTop;
      const startedMs = fstatSync(descriptor).mtimeMs;
      this.run = { version: JOURNAL_VERSION, ...run, startedMs, madeTop, folder: top };
      writeFileSync(descriptor, `${JSON.stringify(this.run)}\n`);
      flushDescriptor(descriptor);
      flushPath(top);
      this.flusher = new Flusher(top, descriptor);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.descriptor !== undefined;
  }

  /** To be called once the file has its name. */
  add(line: FileLine, showsDamage: boolean): void {
    this.append(line);
    if (showsDamage) this.write();
    if (this.flushFailure) this.throwFlushFailure();
    if (!this.flushing && performance.now() - this.lastFlush >= FLUSH_INTERVAL_MS) {
      this.startFlush();
    }
  }

  /** Withdraws an earlier run's note on a path that is to get another file. Returns whether there was one. */
  retract(path: ByteString): boolean {
    if (!this.earlier.dismiss(path)) return false;
    this.write({ retracted: textDigest(path) });
    return (this.hasUnflushedRetraction = true);
  }

  /** To be called before a file gets its name, so that no note is taken for that of a later file. */
  flushRetractions(): void {
    if (!this.hasUnflushedRetraction) return;
    essential("the destination", () => flushDescriptor(this.descriptor!));
    this.hasUnflushedRetraction = false;
  }

  /** Flushes all that this run wrote, and vouches for it. */
  async flush(): Promise<void> {
    await this.flushing;
    if (!this.flushFailure) this.startFlush();
    await this.flushing;
    if (this.flushFailure) this.throwFlushFailure();
  }

  /** Writes at once. */
  write(line?: Line): void {
    if (line) this.append(line);
    const bytes = this.buffer.subarray(0, this.buffered);
    this.buffered = 0;
    this.put(bytes);
  }

  /** Leaves it where the next run will look. */
  keep(isAtSpot: boolean): void {
    const { address, spot } = this;
    essential("the destination", () => flushDescriptor(this.descriptor!));
    const move = (path: string): void => {
      copyFileSync(address, path);
      flushPath(fromText(path));
      this.close();
      rmSync(address);
    };
    if (isAtSpot && spot && succeeds(() => move(spot))) return;
    this.clearSpot();
    this.close();
  }

  remove(): void {
    this.clearSpot();
    this.close();
    rmSync(this.address, { force: true });
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private append(line: Line): void {
    const text = Array.isArray(line) && isPlainLine(line) ? "" : `${JSON.stringify(line)}\n`;
    const room = text ? Buffer.byteLength(text) : LONGEST_PLAIN_LINE;
    if (this.buffered + room > BUFFER_SIZE) this.write();
    if (!text) this.buffered = putPlainLine(this.buffer, this.buffered, line as FileLine);
    else if (room > BUFFER_SIZE) this.put(text);
    else this.buffered += this.buffer.write(text, this.buffered);
  }

  private put(data: string | Uint8Array): void {
    essential("the destination", () => writeFileSync(this.descriptor!, data));
  }

  private clearSpot(): void {
    const { spot } = this;
    if (spot) succeeds(() => rmSync(spot, { force: true }));
  }

  private startFlush(): void {
    this.write({ sealed: true });
    const flushedMs = fstatSync(this.descriptor!).mtimeMs;
    this.flushing = this.flusher
      .flush()
      .then(() => this.write({ flushedMs }))
      .catch((error: unknown) => void (this.flushFailure = error))
      .finally(() => {
        this.flushing = undefined;
        this.lastFlush = performance.now();
      });
  }

  private throwFlushFailure(): void {
    essential("the destination", () => {
      throw this.flushFailure;
    });
  }
}

/** Where the journal goes between runs that have a report of their own. Undefined if it cannot. */
export function spotBeside(report: string): string | undefined {
  const spot = `${report}.journal`;
  const isFreeOr = (path: string, isOurs: () => boolean): boolean => {
    const status = lstatSync(path, { throwIfNoEntry: false });
    return !status || (status.isFile() && isOurs());
  };
  const isJournal = (): boolean => withOpen(openSync(spot, "r"), headerOf) !== undefined;
  const isFit = (): boolean => isFreeOr(report, () => true) && isFreeOr(spot, isJournal);
  return orElse(isFit, false) ? spot : undefined;
}

/**
 * Returns whether it holds a journal, and empties it if not. Version 1 flushed nothing, so all that
 * it tells is that a run was cut off, and when that began.
 */
function upgrade(descriptor: number, address: string | Buffer): boolean {
  const header = headerOf(descriptor);
  if (header?.version === JOURNAL_VERSION) return true;
  // Windows cuts no file through a descriptor that appends.
  if (process.platform === "win32") truncateSync(address);
  else ftruncateSync(descriptor, 0);
  if (header?.version !== 1) return false;
  const run = { version: JOURNAL_VERSION, startedMs: header.startedMs, madeTop: header.madeTop };
  writeFileSync(descriptor, `${JSON.stringify(run)}\n`);
  return true;
}

/** Returns whether it was this folder's. One report may serve several folders in turn. */
function fetch(spot: string, top: ByteString, target: number): boolean {
  if (!exists(spot)) return false;
  return withOpen(openSync(spot, "r"), (descriptor) => {
    let last: RunLine | undefined;
    for (const [line] of linesOf(descriptor)) if ("version" in line) last = line;
    if (last?.version !== JOURNAL_VERSION || last.folder !== top) return false;
    const buffer = new Uint8Array(MIB);
    for (let at = 0, count; (count = readInto(descriptor, buffer, at)) > 0; at += count) {
      writeFileSync(target, buffer.subarray(0, count));
    }
    return true;
  });
}

/** Writes the lines, if there are any, as a run that ended. */
function adopt(lines: Iterable<Line>, madeTop: boolean, target: number): void {
  const write = (line: Line): void => writeFileSync(target, `${JSON.stringify(line)}\n`);
  let count = 0;
  for (const line of lines) {
    if (count++ === 0) write({ version: JOURNAL_VERSION, startedMs: 0, madeTop });
    write(line);
  }
  if (count > 0) write({ ended: "done" });
}

function headerOf(descriptor: number): RunLine | undefined {
  const [line] = linesOf(descriptor, 0, KIB).next().value ?? [];
  return line && "startedMs" in line ? line : undefined;
}
