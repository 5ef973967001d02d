/** Globs and regular expressions, as tests of a path's text with its leading slash. */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";

const POSIX_CLASSES: Record<string, string> = {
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

/** An escaped character, a run of stars, a set in brackets, or any other character. */
const GLOB_TOKEN = /\\.|\*\*+\/?|\[[!^]?\]?(?:\[:\w+:\]|[^\]])*\]|./gsu;

/**
 * As rsync reads one: a leading slash ties it to the top, a trailing slash to folders, and only `**`
 * crosses a slash. A folder is tested with a trailing slash.
 */
export function globPattern(glob: string, ignoreCase = false): RegExp {
  const body = glob.replace(/^\.?\/+|\/+$/g, "").replace(GLOB_TOKEN, globTokenSource);
  const head = /^\.?\//.test(glob) ? "^/" : "/";
  const tail = glob.endsWith("/") ? "/$" : "(?<!/)/?$";
  return compile(head + body + tail, `su${ignoreCase ? "i" : ""}`, glob, "glob");
}

/** Takes POSIX classes too, as btrfs-progs does, and matches only a whole path. */
export function wholePathPattern(regex: string, ignoreCase = false): RegExp {
  const flags = `s${ignoreCase ? "i" : ""}`;
  const { source } = compile(withPosixClasses(regex), flags, regex, "regular expression");
  return new RegExp(`^(?:${source})$`, flags);
}

function globTokenSource(token: string): string {
  if (token.startsWith("**")) return token.endsWith("/") ? "(?:.*/)?" : ".*";
  if (token === "*") return "[^/]*";
  if (token === "?") return "[^/]";
  if (token.length > 2 && token.startsWith("[")) {
    const [, negation, members] = /^\[([!^]?)(.*)\]$/s.exec(token)!;
    const escaped = members!.replace(/\[:\w+:\]|[\\\]]/g, (each) => (each[1] ? each : `\\${each}`));
    return `(?!/)[${negation ? "^" : ""}${withPosixClasses(escaped)}]`;
  }
  return token.replace(/^\\(?=.)/s, "").replace(/[$()*+.?[\\\]^{|}]/, "\\$&");
}

function withPosixClasses(source: string): string {
  return source.replace(/\[:(\w+):\]/g, (whole, name: string) => POSIX_CLASSES[name] ?? whole);
}

function compile(source: string, flags: string, typed: string, kind: string): RegExp {
  try {
    return new RegExp(source, flags);
  } catch (error) {
    const reason = (error as Error).message.split(": ").at(-1)!.toLowerCase();
    throw new StartError(`"${displayName(typed)}" is not a valid ${kind}: ${reason}`);
  }
}
