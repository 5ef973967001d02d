import { closeSync, openSync, readSync } from "node:fs";
import { isatty } from "node:tty";
import { MIB } from "../../base/numbers.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { readFailure } from "../../base/user-text.ts";
import { formatSize } from "../../base/wording.ts";
import { STDIN, waitBriefly } from "../terminal/terminal.ts";

/** As in cryptsetup. It also ends the reading of a device that has no end. */
const MAX_KEY_SIZE = 8 * MIB;

/** Every byte counts, a last newline too. For "-" on a terminal, the usual question stands in. */
export function readKeyFiles(paths: readonly string[]): Uint8Array[] {
  return [...new Set(paths)].filter((path) => path !== "-" || !isatty(STDIN)).map(readKeyFile);
}

function readKeyFile(path: string): Uint8Array {
  // The path stays out of the message, for whoever gives the passphrase itself by mistake.
  const refusal = (reason: string): StartError =>
    new StartError(`cannot read the key file: ${reason}`);
  const key = Buffer.alloc(MAX_KEY_SIZE + 1);
  let descriptor = STDIN;
  let length: number;
  try {
    if (path !== "-") descriptor = openSync(path, "r");
    length = fill(key, descriptor);
  } catch (error) {
    throw refusal(readFailure(error));
  } finally {
    if (descriptor !== STDIN) closeSync(descriptor);
  }
  if (length > MAX_KEY_SIZE) throw refusal(`it is larger than ${formatSize(MAX_KEY_SIZE)}`);
  return key.subarray(0, length);
}

/** Gives how much there was. */
function fill(target: Uint8Array, descriptor: number): number {
  let length = 0;
  for (let count = -1; count !== 0 && length < target.length;) {
    try {
      length += count = readSync(descriptor, target, length, target.length - length, null);
    } catch (error) {
      // Windows ends a pipe with an error.
      if (errorCode(error) === "EOF") break;
      if (errorCode(error) !== "EAGAIN") throw error;
      waitBriefly();
    }
  }
  return length;
}
