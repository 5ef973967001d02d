import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import { Chalk, type ChalkInstance } from "chalk";
import { KIB, MIB } from "../../base/numbers.ts";
import { widenPipe } from "../../base/platform.ts";
import { errorCode } from "../../base/start-error.ts";
import { wrap } from "./wrap.ts";

export const STDIN = 0;
export const STDOUT = 1;
export const STDERR = 2;
const FLUSH_THRESHOLD = 64 * KIB;
/** A wider pipe is quicker, but for less than this it is not worth loading the native package. */
const LONG_OUTPUT = 16 * MIB;
export const CLEAR_LINE = "\r\x1b[K";

/** The reader went away, as `head` does. The command ends quietly. */
export class ClosedPipe extends Error {}

/** Stdout or stderr takes no more. */
export class FailedOutput extends Error {
  constructor(code: string | undefined) {
    const isFull = code === "ENOSPC" || code === "EDQUOT";
    super(isFull ? "the disk that takes the output is full" : `the output failed (${code})`);
  }
}

type Listener = (line: string) => void;

let pending = "";
let bytesPrinted = 0;
let statusShown = false;
let listener: Listener | undefined;

/** Colours for stdout: none unless it is a terminal and NO_COLOR is unset. */
export const paint: ChalkInstance = new Chalk({
  level: isatty(STDOUT) && !process.env.NO_COLOR && process.env.TERM !== "dumb" ? 1 : 0,
});

/** A line of the result, to stdout. */
export function print(line = ""): void {
  pending += `${line}\n`;
  if (pending.length >= FLUSH_THRESHOLD) flush();
}

/** Part of the result, as it is. */
export function printBytes(bytes: Uint8Array): void {
  flush();
  const isLong = bytesPrinted >= LONG_OUTPUT;
  bytesPrinted += bytes.length;
  if (!isLong && bytesPrinted >= LONG_OUTPUT) widenPipe(STDOUT, MIB);
  writeFully(STDOUT, bytes);
}

export function flush(): void {
  const text = pending;
  pending = "";
  if (text) writeFully(STDOUT, Buffer.from(text));
}

/** A line about the work rather than its result, to stderr. */
export function say(line: string): void {
  listener?.(line);
  flush();
  const lines = line.split("\n").map((each) => fitted(each, undefined, STDERR));
  writeFully(STDERR, Buffer.from(`${lines.join("\n")}\n`));
}

/** Has what is said go to a listener as well. Gives the one that there was before. */
export function overhear(next: Listener | undefined): Listener | undefined {
  const before = listener;
  listener = next;
  return before;
}

/** Infinity for a file or a pipe. */
export function columnsOf(descriptor: number): number {
  if (!isatty(descriptor)) return Infinity;
  return (descriptor === STDOUT ? process.stdout : process.stderr).columns || Infinity;
}

/** Prose, broken between words to fit a terminal. A line with a command to copy stays whole. */
export function fitted(line: string, hang?: number, descriptor = STDOUT): string {
  const columns = columnsOf(descriptor);
  return line.length <= columns || / {2}(btrfs-doctor|ddrescue) |cryptsetup open /.test(line)
    ? line
    : wrap(line, columns, hang);
}

/** The line with which a command ends badly. It gets out even if stdout is full or closed. */
export function sayLast(line: string): void {
  for (const write of [flush, () => say(line)]) {
    try {
      write();
    } catch (error) {
      // With stderr gone as well, the exit code is all that is left to speak with.
      if (!(error instanceof ClosedPipe || error instanceof FailedOutput)) throw error;
    }
  }
}

/** Prints a result for as long as anyone reads it, where the exit code must tell it all the same. */
export function whileRead(printResult: () => void): void {
  try {
    printResult();
  } catch (error) {
    if (!(error instanceof ClosedPipe)) throw error;
  }
}

export function warn(message: string): void {
  say(`warning: ${message}`);
}

/** A line on stderr that the next output replaces. Only on a terminal. */
export function showStatus(line: string): void {
  if (!isatty(STDERR)) return;
  writeFully(STDERR, Buffer.from(line.slice(0, (process.stderr.columns || 80) - 1)));
  statusShown = true;
}

export function clearStatus(): void {
  if (!statusShown) return;
  statusShown = false;
  writeFully(STDERR, Buffer.from(CLEAR_LINE));
}

/** For a descriptor that does not block, and is not ready. */
export function waitBriefly(): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
}

/**
 * Node makes a pipe non-blocking once anything looks at `process.stdout`. A wait of a millisecond
 * each time that it is full would hold the output to 64 MB/s.
 */
function makeBlocking(descriptor: number): boolean {
  const stream: object = descriptor === STDOUT ? process.stdout : process.stderr;
  const { _handle: handle } = stream as { _handle?: { setBlocking?(blocks: boolean): number } };
  return handle?.setBlocking?.(true) === 0;
}

/** Writes synchronously, so that a slow reader holds the command back and no output piles up. */
function writeFully(descriptor: number, bytes: Uint8Array): void {
  clearStatus();
  if (process.platform === "win32" && isatty(descriptor)) {
    // A console takes plain bytes in its old code page, and may show escape sequences as they are.
    return void (descriptor === STDOUT ? process.stdout : process.stderr).write(bytes);
  }
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(descriptor, bytes, done);
    } catch (error) {
      // The second is from Windows, and the third from a socket that was closed with data unread.
      if (["EPIPE", "EOF", "ECONNRESET"].includes(errorCode(error) ?? "")) throw new ClosedPipe();
      if (errorCode(error) !== "EAGAIN") throw new FailedOutput(errorCode(error));
      if (!makeBlocking(descriptor)) waitBriefly();
    }
  }
}
