/** Names that can be part of a path, and that are unique in their directory. */
import { percentEncode, type ByteString } from "../../base/byte-string.ts";
import { MAX_NAME_LENGTH } from "../../ondisk/file-items.ts";

const SLASH = 0x2f;
const DOT = 0x2e;
const LONGEST_EXTENSION = 12;
const MADE_UP = /%(2F|00|2E)|^%$|~(deleted-|found-)?-?\d/;

export interface TakenNames {
  has(name: ByteString): boolean;
  add(name: ByteString): void;
}

/** Another name for a file, with a mark before its extension: "report~257.txt". */
export function markedName(name: ByteString, mark: string): ByteString {
  const dot = name.lastIndexOf(".");
  const extension = dot > 0 && name.length - dot <= LONGEST_EXTENSION ? name.slice(dot) : "";
  const tail = `~${mark}${extension}`;
  return (
    name.slice(0, Math.min(name.length - extension.length, MAX_NAME_LENGTH - tail.length)) + tail
  );
}

/** Takes `name` for a file, or a marked form of it if it is taken. */
export function claimName(name: ByteString, mark: string, taken: TakenNames): ByteString {
  let free = name;
  for (let count = 1; taken.has(free) || free.length > MAX_NAME_LENGTH; count++) {
    free = markedName(name, count === 1 ? mark : `${mark}-${count}`);
  }
  taken.add(free);
  return free;
}

/** Escapes what would let a name lead out of its directory. */
export function safeName(name: ByteString): ByteString {
  if (name === "") return "%";
  return percentEncode(name, name === "." || name === ".." ? /\./g : /[/\0]/g);
}

export function isSafeName(view: DataView, start: number, end: number): boolean {
  let dots = 0;
  for (let at = start; at < end; at++) {
    const byte = view.getUint8(at);
    if (byte === 0 || byte === SLASH) return false;
    if (byte === DOT) dots++;
  }
  const length = end - start;
  return length <= MAX_NAME_LENGTH && (length > 2 || dots < length);
}

/** Whether `claimName` or `safeName` can have made this of another name. */
export function mayBeMadeUp(name: ByteString): boolean {
  return MADE_UP.test(name);
}
