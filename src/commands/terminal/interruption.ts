/**
 * Ctrl-C and SIGTERM. A command that asks for it stops at its task's next pause, and says what state
 * it leaves. Any other dies at once, as `cat` would, and so does every command at a second signal.
 */
import { isatty } from "node:tty";
import { runInNewContext } from "node:vm";
import { CLEAR_LINE, sayLast, STDERR } from "./terminal.ts";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;
/** A handler runs only while the event loop turns. After this long without, dying beats deafness. */
const MOST_DEAF_MS = 500;

export const NOTHING_WRITTEN = "Nothing was written to the devices.";

export class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super("interrupted");
  }
}

const stop = new AbortController();
let aftermath: string | undefined;
let isListening = false;
let busySince: number | undefined;

/** Aborts with `Interrupted`. */
export const interruption: AbortSignal = stop.signal;

/** From now on an interruption ends in this sentence, which says how things stand. */
export function ifInterrupted(sentence: string): void {
  aftermath = sentence;
  listen(true);
}

export function forgetInterruptions(): void {
  aftermath = undefined;
  listen(false);
}

/** To be called before the event loop gets a turn. */
export function noteTurn(): void {
  busySince = undefined;
  listen(aftermath !== undefined && !interruption.aborted);
}

/** To be called by code that gives the event loop no turn. */
export function noteBusy(): void {
  busySince ??= performance.now();
  if (performance.now() - busySince > MOST_DEAF_MS) listen(false);
}

/** Runs code that cannot pause. Ctrl-C ends the process in its midst, past every `finally`. */
export function breakable(work: () => void): void {
  if (aftermath === undefined) return work();
  try {
    runInNewContext("work()", { work }, { breakOnSigint: true, displayErrors: false });
  } catch (error) {
    // It belongs to the new context, so it is no instance of this one's Error.
    if ((error as { code?: string }).code !== "ERR_SCRIPT_EXECUTION_INTERRUPTED") throw error;
    endInterrupted(new Interrupted("SIGINT"));
  } finally {
    // Node puts back the listener that it took away, though `noteBusy` may have given it up since.
    if (!isListening) process.off("SIGINT", interrupt);
  }
}

/** Dies of the signal, so that a shell's loop stops too and no exit code passes for a verdict. */
export function endInterrupted({ signal }: Interrupted): void {
  // A terminal has echoed "^C" where the cursor was.
  const fresh = isatty(STDERR) ? CLEAR_LINE : "";
  sayLast(`${fresh}btrfs-doctor: interrupted. ${aftermath}`);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
}

function listen(shouldListen: boolean): void {
  if (shouldListen === isListening) return;
  isListening = shouldListen;
  for (const signal of SIGNALS) process[shouldListen ? "on" : "off"](signal, interrupt);
}

function interrupt(signal: NodeJS.Signals): void {
  listen(false);
  stop.abort(new Interrupted(signal));
}
