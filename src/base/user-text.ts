/** Text files as people and their editors save them. */
import { readFileSync } from "node:fs";
import { bufferOf } from "./bytes.ts";
import { errorCode, StartError } from "./start-error.ts";
import { displayName } from "./wording.ts";

const UTF8_MARK = Buffer.from([0xef, 0xbb, 0xbf]);
const UTF16_MARK = 0xfeff;
const SWAPPED_UTF16_MARK = 0xfffe;
const UTF32_MARKS = [0xfffe0000, 0x0000feff];

const READ_FAILURES: Record<string, string> = {
  ENOENT: "there is no such file",
  ENOTDIR: "there is no such file",
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  ERR_FS_FILE_TOO_LARGE: "it is too large",
};

/** Why a file could not be read, as a clause. */
export function readFailure(error: unknown): string {
  return READ_FAILURES[errorCode(error) ?? ""] ?? `error ${errorCode(error)}`;
}

/** Reads a file that the user named, through `asUtf8`. `source` is its path or descriptor. */
export function readUserText(source: string | number, name = String(source)): Buffer {
  const refusal = (reason: string): StartError =>
    new StartError(`cannot read ${displayName(name)}: ${reason}`);
  let bytes: Buffer;
  try {
    bytes = readFileSync(source);
  } catch (error) {
    throw refusal(readFailure(error));
  }
  if (bytes.length >= 4 && UTF32_MARKS.includes(bytes.readUInt32BE(0))) {
    throw refusal("it is UTF-32 text; save it as UTF-8");
  }
  return asUtf8(bytes);
}

/**
 * Drops a byte-order mark and converts UTF-16. All other bytes stay as they are: a file name need
 * not be valid in any encoding.
 */
export function asUtf8(text: Uint8Array): Buffer {
  const bytes = bufferOf(text);
  const order = utf16Order(bytes);
  const utf8 = order ? Buffer.from(decodeUtf16(bytes, order)) : bytes;
  let start = 0;
  while (UTF8_MARK.equals(utf8.subarray(start, start + UTF8_MARK.length))) {
    start += UTF8_MARK.length;
  }
  return utf8.subarray(start);
}

/** Splits at LF, CRLF or CR, and drops the end-of-file mark of DOS. Blank lines stay. */
export function splitLines(text: string): string[] {
  const lines = (text.endsWith("\x1a") ? text.slice(0, -1) : text).split(/\r*\n|\r/);
  if (lines.at(-1) === "") lines.pop();
  return lines;
}

/** Without a mark, UTF-16 shows by the zero halves of its ASCII characters, all on one side. */
function utf16Order(bytes: Buffer): "little" | "big" | undefined {
  if (bytes.length < 2) return undefined;
  if (bytes.readUInt16LE(0) === UTF16_MARK) return "little";
  if (bytes.readUInt16LE(0) === SWAPPED_UTF16_MARK) return "big";
  if (bytes.length % 2 !== 0) return undefined;
  const zeros = [0, 0];
  for (let at = 0; at < bytes.length; at++) if (bytes[at] === 0) zeros[at % 2]!++;
  const lead = zeros[1]! - zeros[0]!;
  if (Math.abs(lead) <= bytes.length / 4) return undefined;
  return lead > 0 ? "little" : "big";
}

function decodeUtf16(bytes: Buffer, order: "little" | "big"): string {
  const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)));
  return (order === "big" ? units.swap16() : units).toString("utf16le");
}
