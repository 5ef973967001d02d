/** Globs and regular expressions, as tests of a path's text with its leading slash. */
import { toText, type ByteString } from "../../base/byte-string.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { POSIX_CLASSES, posixSearch } from "./posix-regex.ts";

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

export interface PathPattern {
  /** Differs if what it selects may differ. */
  readonly identity: string;
  /** The path has no leading slash. */
  selects(path: ByteString): boolean;
}

/**
 * Selects what the expression matches as a whole, in JavaScript's syntax with POSIX classes. It also
 * selects what `btrfs restore` takes, which enters a folder only if its path holds a match.
 */
export function pathPattern(regex: string, ignoreCase = false): PathPattern {
  const holdsMatch = posixSearch(regex, ignoreCase);
  const flags = `s${ignoreCase ? "i" : ""}`;
  let whole: RegExp | undefined;
  try {
    const { source } = compile(withPosixClasses(regex), flags, regex, "regular expression");
    whole = new RegExp(`^(?:${source})$`, flags);
  } catch (error) {
    if (!holdsMatch) throw error;
  }
  return {
    identity: JSON.stringify([regex, ignoreCase]),
    selects(path) {
      const text = toText(path);
      if (whole?.test(`/${text}`) || whole?.test(text)) return true;
      let step = "";
      return !!holdsMatch && path.split("/").every((name) => holdsMatch((step += `/${name}`)));
    },
  };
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
