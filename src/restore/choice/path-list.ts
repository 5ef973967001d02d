/** Lists of paths, as people save them. */
import { isUtf8 } from "node:buffer";
import { bytesOf, fromText, toText, type ByteString } from "../../base/byte-string.ts";
import { splitLines } from "../../base/user-text.ts";

/** One path a line, or between NULs as `find -print0` writes them. `text` is from `readUserText`. */
export function pathsIn(text: Buffer): ByteString[] {
  const all = text.toString("latin1");
  return (all.includes("\0") ? all.split("\0") : splitLines(all)).filter(
    (line) => toText(line).trim() !== "",
  );
}

/** A path without what editors, spreadsheets and Windows add: spaces, quotes and backslashes. */
export function respell(path: ByteString): ByteString {
  const tidy = (text: string): string =>
    text.replace(/^(["'])(.*)\1$/s, "$2").replaceAll("\\", "/");
  if (!isUtf8(bytesOf(path))) return tidy(path.replace(/^[ \t]+|[ \t]+$/g, ""));
  return fromText(tidy(toText(path).trim()).normalize());
}
