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
const UNTRIED = "?";
const BAD = "-";
/** Not tried, not trimmed, not scraped, bad, finished. */
const BLOCK_STATUS = /^[?*/+-]$/;
/** The first line says what ddrescue was doing, and where. */
const ACTIVITY = /^[?*/FG+-]$/;
const COMMAND_LINE = /^\s*#\s*Command line:\s*(.*)/;
/** The options of ddrescue that take the next word as their value, if they are not joined to one. */
const TAKES_NEXT_WORD =
  /^-([^-abceEFHiKmorsTxXZ]*[abceEFHiKmorsTxXZ]|-(.*-(rate|size|areas|mode|position|mapfile|logfile|passes|outfile|errors|reads|interval)|size|timeout|cpass|delay-slow|log-.*|pause-on-.*))$/;
const MOST_OPERAND_WORDS = 32;

export interface Mapfile {
  /** What was copied. All else is unread, also where the mapfile says nothing. */
  readonly rescued: IntervalSet;
  /** What gave errors: the bad sectors, and the blocks in which ddrescue has yet to find them. */
  readonly failed: IntervalSet;
  /** The part of that with which ddrescue is done. */
  readonly bad: IntervalSet;
  /** Where its last block ends. */
  readonly end: number;
  /** What its header calls the copy. A name with spaces can be read in several ways. */
  readonly copyNames: readonly string[];
}

export function readMapfile(path: string): Mapfile {
  const name = displayName(path);
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_MAPFILE_SIZE) {
    throw new StartError(`${name} is too large to be a ddrescue mapfile`);
  }
  return parseMapfile(readUserText(path).toString(), name);
}

/** As `readMapfile`, but one that ddrescue has yet to write lists nothing, and ends at 0. */
export function readMapfileIfBegun(path: string): Mapfile {
  if (statSync(path, { throwIfNoEntry: false })?.size) return readMapfile(path);
  const none = new IntervalSet();
  return { rescued: none, failed: none, bad: none, end: 0, copyNames: [] };
}

/** A mapfile for ddrescue's --domain-mapfile, which reads the blocks that are marked as finished. */
export function* domainLines(domain: IntervalSet, size: number): Generator<string> {
  const hex = (value: number): string => `0x${value.toString(16).toUpperCase().padStart(8, "0")}`;
  const block = (start: number, end: number, status: string): string =>
    `${hex(start)}  ${hex(end - start)}  ${status}`;
  yield "# Domain mapfile for GNU ddrescue, written by btrfs-doctor";
  yield "# current_pos  current_status  current_pass";
  yield `${hex(0)}     ${UNTRIED}               1`;
  yield "#      pos        size  status";
  let next = 0;
  for (const [start, end] of domain) {
    if (start > next) yield block(next, start, UNTRIED);
    yield block(start, end, FINISHED);
    next = end;
  }
  if (next < size) yield block(next, size, UNTRIED);
}

function parseMapfile(text: string, name: string): Mapfile {
  const [rescued, failed, bad] = [new IntervalSet(), new IntervalSet(), new IntervalSet()];
  let copyNames: string[] = [];
  let end = 0;
  let isFirst = true;
  for (const [index, line] of splitLines(text).entries()) {
    const content = line.split("#", 1)[0]!.trim();
    const command = isFirst ? COMMAND_LINE.exec(line)?.[1] : undefined;
    if (command) copyNames = copyNamesIn(command);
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
    else if (words[2] !== UNTRIED) failed.add(start, end);
    if (words[2] === BAD) bad.add(start, end);
  }
  if (end === 0) throw new StartError(`the ddrescue mapfile ${name} lists no blocks`);
  return { rescued, failed, bad, end, copyNames };
}

/** The operands are the disk, the copy and the mapfile. ddrescue writes them without quotes. */
function copyNamesIn(command: string): string[] {
  const [program = "", ...words] = command.trim().split(/[ \t]/);
  if (!/ddrescue(\.exe)?$/i.test(program)) return [];
  const operands = words
    .filter((word, at) => !word.startsWith("-") && !TAKES_NEXT_WORD.test(words[at - 1] ?? ""))
    .slice(0, MOST_OPERAND_WORDS);
  const names = [];
  for (let first = 1; first < operands.length - 1; first++) {
    for (let end = first + 1; end < operands.length; end++) {
      names.push(operands.slice(first, end).join(" ").trim());
    }
  }
  return names.filter(Boolean);
}

/** As in C, which is how ddrescue reads them: hex after 0x, octal after 0, else decimal. */
function numberOf(word = ""): number {
  if (/^0[0-7]+$/.test(word)) return parseInt(word, 8);
  return /^(0x[\da-f]+|[1-9]\d*|0)$/i.test(word) ? Number(word) : NaN;
}

/** The copy, failing where the disk did: what lies there is filler, not the user's data. */
export function withMapfile(copy: Device, mapfile: Mapfile): Device {
  const size = diskSizeOf(copy, mapfile);
  return {
    name: copy.name,
    size,
    placement: { layer: "a ddrescue mapfile" },
    read(target, offset) {
      const end = offset + target.length;
      if (end > size) return "past-end";
      const isRescued = mapfile.rescued.covered(offset, end) === target.length;
      return isRescued ? copy.read(target, offset) : "io-error";
    },
    close() {},
  };
}

/** A copy ends with the last byte that was read, which may be long before the disk does. */
export function diskSizeOf({ size }: Device, { rescued, end }: Mapfile): number {
  return rescued.overlaps(size, Infinity) ? size : Math.max(size, end);
}
