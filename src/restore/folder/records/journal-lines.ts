/** The lines of the journal, which docs/internals/formats.md describes. Each is one JSON value. */
import { readSync } from "node:fs";
import type { ByteString } from "../../../base/byte-string.ts";
import { LONGEST_DECIMAL, putDecimal } from "../../../base/decimal.ts";
import { MIB } from "../../../base/numbers.ts";
import { textDigest, TextDigest } from "../../../base/text-digest.ts";
import type { Entry } from "../../../files/namespace.ts";
import { CAUSES, type Caveat } from "../../../files/verdict.ts";
import { LOSSES, type Loss } from "../../destination.ts";
import type { Scope } from "../../plan.ts";

export const JOURNAL_VERSION = 2;
const NEWLINE = 10;
const COMMA = 0x2c;
const OPENING_BRACKET = 0x5b;
const CLOSING_BRACKET = 0x5d;
const PLAIN_FIELDS = 4;
const SEPARATORS = process.platform === "win32" ? /[/\\]/ : "/";

/** Opens the lines of one run. One of version 1, or taken from a report, has no `scope`. */
export interface RunLine {
  readonly version: number;
  readonly scope?: Scope;
  /** By the destination's clock. */
  readonly startedMs: number;
  readonly madeTop: boolean;
  /** The real path of the destination, and the full path of a report outside it. */
  readonly folder?: ByteString;
  readonly report?: string;
}

/** What a report needs of a file besides its losses. */
export interface Description {
  readonly path: ByteString;
  readonly originalPath?: ByteString;
  readonly type: number;
  readonly size: number;
  readonly subvolume: number;
  readonly inode: number;
  readonly findings: Caveat[];
}

export type FileLine = [
  place: number,
  version: number,
  size: number,
  modified: number,
  losses?: readonly Loss[],
  description?: Description,
];

export type Line =
  | RunLine
  | FileLine
  | { readonly retracted: number }
  | { readonly sealed: true }
  | { readonly flushedMs: number }
  | { readonly ended: "done" | "stopped" }
  | { readonly ownReport: ByteString | null };

/** Differs whenever the content may. A deleted file can have had the inode number of a live one. */
export function versionOf(source: string, { subvolume, inode }: Entry): number {
  const { generation, transid, modified } = inode.attributes ?? {};
  return new TextDigest()
    .add(source)
    .addNumber(subvolume.past ? -subvolume.id : subvolume.id)
    .addNumber(inode.number)
    .addNumber(inode.size)
    .addNumber(generation)
    .addNumber(transid)
    .addNumber(modified?.seconds)
    .addNumber(modified?.nanoseconds).value;
}

/** The room that `putPlainLine` needs. */
export const LONGEST_PLAIN_LINE = PLAIN_FIELDS * (LONGEST_DECIMAL + 1) + 2;

/** Whether it has numbers alone, as that of a file with nothing to report. */
export function isPlainLine(line: FileLine): boolean {
  return line.length === PLAIN_FIELDS && line.every(Number.isSafeInteger);
}

/** Spells it as JSON would, several times quicker. Gives the place after its end. */
export function putPlainLine(bytes: Uint8Array, start: number, line: FileLine): number {
  let at = start;
  for (let index = 0; index < PLAIN_FIELDS; index++) {
    bytes[at++] = index === 0 ? OPENING_BRACKET : COMMA;
    at = putDecimal(bytes, at, line[index] as number);
  }
  bytes[at++] = CLOSING_BRACKET;
  bytes[at++] = NEWLINE;
  return at;
}

/** Those that are whole and make sense, with their offsets. A power cut can leave anything. */
export function* linesOf(
  descriptor: number,
  start = 0,
  bufferSize = MIB,
): Generator<[line: Line, at: number], undefined> {
  let rest = Buffer.alloc(0);
  for (let at = start; ;) {
    const more = Buffer.allocUnsafe(Math.max(bufferSize, rest.length));
    const count = readSync(descriptor, more, 0, more.length, at + rest.length);
    if (count === 0) return;
    rest = Buffer.concat([rest, more.subarray(0, count)]);
    let from = 0;
    for (let end; (end = rest.indexOf(NEWLINE, from)) >= 0; from = end + 1) {
      const line = parse(rest.toString("utf8", from, end));
      if (line) yield [line, at + from];
    }
    rest = rest.subarray(from);
    at += from;
  }
}

function parse(text: string): Line | undefined {
  try {
    const line = JSON.parse(text) as Line;
    if (Array.isArray(line)) return isSound(line) ? line : undefined;
    return Object.getPrototypeOf(line) === Object.prototype ? line : undefined;
  } catch {
    return undefined;
  }
}

/** It may also throw. */
export function isSound([
  place,
  version,
  size,
  modified,
  losses = [],
  description,
]: FileLine): boolean {
  const areNumbers = (...values: number[]): boolean => values.every(Number.isSafeInteger);
  if (!areNumbers(place, version, size, modified) || place < 0) return false;
  if (!losses.every((loss) => Object.hasOwn(LOSSES, loss))) return false;
  if (description === undefined) return true;
  const { path, originalPath = "", type, subvolume, inode, findings } = description;
  const isFinding = ({ cause, message, ranges, asOf = 0 }: Caveat): boolean =>
    Object.hasOwn(CAUSES, cause) &&
    typeof message === "string" &&
    ranges.every(([start, end]) => areNumbers(start, end)) &&
    Number.isFinite(asOf);
  return (
    textDigest(path) === place &&
    !path.split(SEPARATORS).includes("..") &&
    typeof originalPath === "string" &&
    [type, description.size, subvolume, inode].every(Number.isInteger) &&
    findings.every(isFinding)
  );
}
