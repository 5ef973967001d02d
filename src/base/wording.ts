import { isUtf8 } from "node:buffer";
import { bufferOf } from "./bytes.ts";
import { cmdWord, powerShellWord, shellOf } from "./shells.ts";

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
/** Controls, line separators and the marks that reorder text, and the backslash that escapes them. */
const UNSAFE_CHARACTERS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\\]/gu;
const UNSAFE_IN_JSON = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\t": "\\t", "\\": "\\\\" };
const LONGEST_UTF8_SEQUENCE = 4;

export function formatCount(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** "1 file", "4,000 files". */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : plural}`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${SIZE_UNITS[power]}`;
}

/**
 * A name or label as text that is safe on a terminal, and tells different names apart. On Windows,
 * a string may be a path of the host, and keeps its backslashes.
 */
export function displayName(name: Uint8Array | string): string {
  if (typeof name === "string") {
    return process.platform === "win32"
      ? name.split("\\").map(escapeText).join("\\")
      : escapeText(name);
  }
  const bytes = bufferOf(name);
  if (isUtf8(bytes)) return escapeText(bytes.toString());
  let text = "";
  for (let at = 0; at < bytes.length;) {
    const length = characterLength(bytes, at);
    const piece = bytes.subarray(at, at + (length || 1));
    text += length ? escapeText(piece.toString()) : escapeBytes(piece);
    at += piece.length;
  }
  return text;
}

/** A path as JSON fields: one that is not UTF-8 comes with its bytes. */
export function pathFields(path: Uint8Array): { path: string; pathBytes?: string } {
  const bytes = bufferOf(path);
  const text = bytes.toString();
  return isUtf8(bytes) ? { path: text } : { path: text, pathBytes: bytes.toString("base64") };
}

/** As `JSON.stringify`, which leaves in DEL, the C1 controls and the marks that reorder text. */
export function jsonText(value: unknown): string {
  return JSON.stringify(value).replace(
    UNSAFE_IN_JSON,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** One word of a suggested command, safe to paste into the user's shell. */
export function shellWord(word: string): string {
  const shell = shellOf(process.platform, process.env);
  if (shell === "cmd") return cmdWord(word.split("\\").map(escapeText).join("\\"));
  if (shell === "powershell") return powerShellWord(word);
  if (/^[\w@%+=:,./-]+$/.test(word)) return word;
  const escaped = escapeText(word);
  if (escaped === word) return `'${word.replaceAll("'", "'\\''")}'`;
  return `$'${escaped.replaceAll("'", "\\'")}'`;
}

function escapeText(text: string): string {
  return text.replace(
    UNSAFE_CHARACTERS,
    (character) => SHORT_ESCAPES[character] ?? escapeBytes(Buffer.from(character)),
  );
}

/** The length of the UTF-8 character at `at`, or 0 if there is none. */
function characterLength(bytes: Buffer, at: number): number {
  for (let length = 1; length <= LONGEST_UTF8_SEQUENCE; length++) {
    if (isUtf8(bytes.subarray(at, at + length))) return length;
  }
  return 0;
}

function escapeBytes(bytes: Buffer): string {
  return bytes.toString("hex").replace(/../g, "\\x$&");
}
