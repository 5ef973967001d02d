/** What -q leaves out. Warnings, plans and word of damage always come. */
import { say } from "./terminal.ts";

let quiet = false;

export function setQuiet(isOn: boolean): void {
  quiet = isOn;
}

export function isQuiet(): boolean {
  return quiet;
}

/** As `say`, for a line that tells of nothing wrong. */
export function inform(line: string): void {
  if (!quiet) say(line);
}
