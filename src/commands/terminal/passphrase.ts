import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import {
  ifInterrupted,
  Interrupted,
  interruption,
  noteTurn,
  NOTHING_WRITTEN,
} from "./interruption.ts";
import { clearStatus, flush, STDERR, STDIN } from "./terminal.ts";

const CONTROL_C = 0x03;
const CONTROL_U = 0x15;
/** Ctrl-D, and Enter in both its forms. */
const ENDS = [0x04, 0x0a, 0x0d];
const BACKSPACES = [0x08, 0x7f];

/** Reads a line without echo. Undefined if there is no terminal to ask on. */
export async function askPassphrase(volume: string): Promise<Uint8Array | undefined> {
  if (!isatty(STDIN)) return undefined;
  flush();
  clearStatus();
  noteTurn();
  // A question in a log file would look like a hang.
  const screen = isatty(STDERR) || process.platform === "win32" ? STDERR : STDIN;
  process.stdin.setRawMode(true);
  try {
    writeSync(screen, `Passphrase for ${volume}: `);
    return await typedLine();
  } finally {
    process.stdin.setRawMode(false).pause();
    writeSync(screen, "\n");
  }
}

function typedLine(): Promise<Uint8Array> {
  const typed: number[] = [];
  return new Promise((resolve, reject) => {
    const settle = (error?: unknown): void => {
      process.stdin.off("data", take).off("end", settle).off("error", settle);
      interruption.removeEventListener("abort", abort);
      if (error) reject(error);
      else resolve(Uint8Array.from(typed));
    };
    const abort = (): void => settle(interruption.reason);
    function take(keys: Buffer): void {
      for (const key of keys) {
        if (ENDS.includes(key)) return settle();
        if (key === CONTROL_C) {
          // A raw terminal sends no signal.
          ifInterrupted(NOTHING_WRITTEN);
          return settle(new Interrupted("SIGINT"));
        }
        if (key === CONTROL_U) typed.length = 0;
        else if (BACKSPACES.includes(key)) dropCharacter(typed);
        else typed.push(key);
      }
    }
    interruption.addEventListener("abort", abort);
    process.stdin.on("data", take).on("end", settle).on("error", settle);
  });
}

/** All the bytes of the last UTF-8 character. */
function dropCharacter(typed: number[]): void {
  const start = typed.findLastIndex((byte) => (byte & 0xc0) !== 0x80);
  typed.length = Math.max(start, 0);
}
