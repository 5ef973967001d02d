/** GNU ddrescue's record of which parts of a disk it could copy. */
import { statSync } from "node:fs";
import { IntervalSet } from "../base/interval-set.ts";
import { MIB } from "../base/numbers.ts";
import { StartError } from "../base/start-error.ts";
import { readUserText, splitLines } from "../base/user-text.ts";
import { displayName } from "../base/wording.ts";
import type { Device } from "./device.ts";

const MAX_MAPFILE_SIZE = 256 * MIB;
const FINISHED = "+";
/** Not tried, not trimmed, not scraped, bad, finished. */
const BLOCK_STATUS = /^[?*/+-]$/;
/** The first line says what ddrescue was doing, and where. */
const ACTIVITY = /^[?*/FG+-]$/;

export interface Mapfile {
  /** What was copied. All else is unread, also where the mapfile says nothing. */
  readonly rescued: IntervalSet;
  /** Where its last block ends. */
  readonly end: number;
}

export function readMapfile(path: string): Mapfile {
  const name = displayName(path);
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_MAPFILE_SIZE) {
    throw new StartError(`${name} is too large to be a ddrescue mapfile`);
  }
  return parseMapfile(readUserText(path).toString(), name);
}

function parseMapfile(text: string, name: string): Mapfile {
  const rescued = new IntervalSet();
  let end = 0;
  let isFirst = true;
  for (const [index, line] of splitLines(text).entries()) {
    const content = line.split("#", 1)[0]!.trim();
    if (content === "") continue;
    const words = content.split(/\s+/);
    const isStatusLine = isFirst && ACTIVITY.test(words[1] ?? "");
    isFirst = false;
    if (isStatusLine) continue;

    const fault = (reason: string): StartError =>
      new StartError(
        `line ${index + 1} of the ddrescue mapfile ${name} ${reason}: "${displayName(content.slice(0, 60))}"`,
      );
    const [start, size] = [numberOf(words[0]), numberOf(words[1])];
    if (
      words.length !== 3 ||
      !Number.isSafeInteger(start + size) ||
      !BLOCK_STATUS.test(words[2]!)
    ) {
      throw fault("is not a position, a size and one of ? * / - +");
    }
    if (start < end) throw fault("overlaps the block before it");
    end = start + size;
    if (words[2] === FINISHED) rescued.add(start, end);
  }
  if (end === 0) throw new StartError(`the ddrescue mapfile ${name} lists no blocks`);
  return { rescued, end };
}

/** As in C, which is how ddrescue reads them: hex after 0x, octal after 0, else decimal. */
function numberOf(word = ""): number {
  if (/^0[0-7]+$/.test(word)) return parseInt(word, 8);
  return /^(0x[\da-f]+|[1-9]\d*|0)$/i.test(word) ? Number(word) : NaN;
}

/** The copy, failing where the disk did: what lies there is filler, not the user's data. */
export function withMapfile(copy: Device, { rescued }: Mapfile): Device {
  return {
    name: copy.name,
    size: copy.size,
    placement: { layer: "a ddrescue mapfile" },
    read(target, offset) {
      const end = offset + target.length;
      if (end > copy.size) return "past-end";
      return rescued.covered(offset, end) < target.length ? "io-error" : copy.read(target, offset);
    },
    close() {},
  };
}
