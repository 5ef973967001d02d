import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import { Chalk, type ChalkInstance } from "chalk";
import { KIB } from "../base/numbers.ts";
import { errorCode } from "../base/start-error.ts";

export const STDIN = 0;
export const STDOUT = 1;
export const STDERR = 2;
const FLUSH_THRESHOLD = 64 * KIB;
const CLEAR_LINE = "\r\x1b[K";

/** The reader went away, as `head` does. The command ends quietly. */
export class ClosedPipe extends Error {}

let pending = "";
let statusShown = false;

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
  writeFully(STDOUT, bytes);
}

export function flush(): void {
  const text = pending;
  pending = "";
  if (text) writeFully(STDOUT, Buffer.from(text));
}

/** A line about the work rather than its result, to stderr. */
export function say(line: string): void {
  flush();
  writeFully(STDERR, Buffer.from(`${line}\n`));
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

/** Writes synchronously, so that a slow reader holds the command back and no output piles up. */
function writeFully(descriptor: number, bytes: Uint8Array): void {
  clearStatus();
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(descriptor, bytes, done);
    } catch (error) {
      if (errorCode(error) === "EPIPE") throw new ClosedPipe();
      if (errorCode(error) !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}
