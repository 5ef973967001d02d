import { createInterface } from "node:readline";
import { isatty } from "node:tty";
import { interruption, noteTurn } from "../terminal/interruption.ts";
import { say, STDERR, STDIN } from "../terminal/terminal.ts";
import type { ConsentFlags } from "./write-options.ts";

export async function hasConsent(question: string, flags: ConsentFlags): Promise<boolean> {
  if (flags.yes) return true;
  if (!isatty(STDIN) || !isatty(STDERR)) {
    say("There is no terminal to ask on, so nothing was written. To go ahead, add --yes.");
    return false;
  }
  say(`${question} Type "yes" to go ahead.`);
  const agrees = /^y(es)?$/i.test((await nextLine()).trim());
  if (!agrees) say("Nothing was written.");
  return agrees;
}

async function nextLine(): Promise<string> {
  noteTurn();
  const lines = createInterface({ input: process.stdin, terminal: false, signal: interruption });
  try {
    for await (const line of lines) return line;
    interruption.throwIfAborted();
    return "";
  } finally {
    lines.close();
  }
}
