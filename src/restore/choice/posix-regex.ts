/** Extended regular expressions as the GNU C library reads them: by bytes, and line by line. */
import { fromText, type ByteString } from "../../base/byte-string.ts";

export const POSIX_CLASSES: Record<string, string> = {
  alnum: "0-9A-Za-z",
  alpha: "A-Za-z",
  blank: " \\t",
  cntrl: "\\x00-\\x1f\\x7f",
  digit: "0-9",
  graph: "!-~",
  lower: "a-z",
  print: " -~",
  punct: "!-/:-@\\[-`{-~",
  space: "\\s",
  upper: "A-Z",
  xdigit: "0-9A-Fa-f",
};

/** An escape, a set in brackets, a run of repeats, a count, or any other character. */
const TOKEN = /\\.|\[\^?\]?(?:\[:\w+:\]|\[([.=]).\1\]|[^\]])*\]|[*+?]+|\{\d*,?\d*\}|./gs;
const SET_MEMBER = /\[:(\w+):\]|\[([.=])(.)\2\]|[\\\]^]/gs;

const ANCHORS: Record<string, string> = {
  "^": "(?<![^\\n])",
  $: "(?![^\\n])",
  "\\`": "^",
  "\\'": "$",
  "\\<": "\\b(?=\\w)",
  "\\>": "\\b(?<=\\w)",
  "\\b": "\\b",
  "\\B": "\\B",
};

/** Bytes past ASCII are moved here, where no character has a case or is a space. */
const PRIVATE_USE = 0xe000;

/** Says whether a text holds a match. Undefined if `regex` is not valid in this syntax. */
export function posixSearch(
  regex: string,
  ignoreCase: boolean,
): ((text: ByteString) => boolean) | undefined {
  try {
    const compiled = new RegExp(translate(plainBytes(fromText(regex))), ignoreCase ? "i" : "");
    return (text) => compiled.test(plainBytes(text));
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function plainBytes(text: ByteString): string {
  return text.replace(/[\x80-\xff]/g, (byte) =>
    String.fromCharCode(PRIVATE_USE + byte.charCodeAt(0)),
  );
}

function translate(regex: string): string {
  let source = "";
  const groupStarts: number[] = [];
  let closedGroups = 0;
  /** Where in `source` that starts which a repeat would apply to. */
  let atom: number | undefined;
  for (const [token] of regex.matchAll(TOKEN)) {
    if (/^[*+?{]/.test(token)) {
      if (atom === undefined) throw new SyntaxError("nothing to repeat");
      source = `${source.slice(0, atom)}(?:${source.slice(atom)})${repeatOf(token)}`;
    } else if (token === ")" && groupStarts.length > 0) {
      atom = groupStarts.pop();
      closedGroups++;
      source += token;
    } else if (token === "(" || token === "|" || Object.hasOwn(ANCHORS, token)) {
      if (token === "(") groupStarts.push(source.length);
      atom = undefined;
      source += ANCHORS[token] ?? token;
    } else {
      if (/^\\\d$/.test(token) && Number(token[1]) > closedGroups) {
        throw new SyntaxError("no group");
      }
      atom = source.length;
      source += atomOf(token);
    }
  }
  return source;
}

/** "+?" repeats a repeat, and is not lazy. Nested, such a run would take exponential time. */
function repeatOf(token: string): string {
  if (/^\{\d*\}?$/.test(token) && !/\d/.test(token)) throw new SyntaxError("no count");
  if (token.startsWith("{")) return token.replace("{,", "{0,");
  return new Set(token).size === 1 ? token[0]! : "*";
}

function atomOf(token: string): string {
  if (token === ".") return "[^\\n]";
  if (token === "[" || token === "\\") throw new SyntaxError("unfinished");
  if (token.startsWith("[")) return setOf(token);
  if (/^\\[wWsS1-9]$/.test(token)) return `(?:${token})`;
  return `\\u${token
    .charCodeAt(token.length - 1)
    .toString(16)
    .padStart(4, "0")}`;
}

/** In a set, a backslash stands for itself, and so does a bracket that comes first. */
function setOf(token: string): string {
  const [, negation, members] = /^\[(\^?)(.*)\]$/s.exec(token)!;
  if (members === "") throw new SyntaxError("unfinished");
  const source = members!.replace(SET_MEMBER, (whole, name?: string, _?: string, one?: string) => {
    if (name === undefined) return (one ?? whole).replace(/\W/, "\\$&");
    if (!Object.hasOwn(POSIX_CLASSES, name)) throw new SyntaxError("no such class");
    return POSIX_CLASSES[name]!;
  });
  return negation ? `(?!\\n)[^${source}]` : `[${source}]`;
}
