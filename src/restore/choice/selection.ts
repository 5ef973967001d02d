/** Which paths the user asked for. */
import { toText, type ByteString } from "../../base/byte-string.ts";
import type { PathPattern } from "./patterns.ts";

/** "search": not wanted itself, but something below it may be. */
export type Choice = "take" | "search" | "skip";

export interface Criteria {
  /** Files, or folders with all that they hold. None means everything. */
  readonly paths?: readonly ByteString[];
  /** From `globPattern`. */
  readonly excludes?: readonly RegExp[];
  readonly pattern?: PathPattern;
}

/** Steers a walk. */
export interface Chooser {
  readonly isEverything: boolean;
  choose(path: ByteString, isFolder: boolean): Choice;
  /** False if neither this path, nor one below it or that it is the start of, is wanted. */
  mayChoose(path: ByteString): boolean;
  /** Whether the user named this path, or one below it. */
  names(path: ByteString): boolean;
}

export interface Unmatched {
  readonly path: ByteString;
  /** The last folder on its way that exists. */
  readonly folder: ByteString;
}

export class Selection implements Chooser {
  readonly isEverything: boolean;
  readonly paths: ReadonlySet<ByteString>;
  private readonly ancestors = new Set<ByteString>();
  private readonly met = new Set<ByteString>([""]);

  constructor(private readonly criteria: Criteria = {}) {
    this.paths = new Set(criteria.paths?.map(normalPath));
    for (const path of this.paths) {
      for (let up = parentOf(path); up; up = parentOf(up)) this.ancestors.add(up);
    }
    this.isEverything = this.paths.size === 0 && !criteria.pattern && !criteria.excludes?.length;
  }

  choose(path: ByteString, isFolder: boolean): Choice {
    if (this.isEverything) return "take";
    const isNamed = this.names(path);
    if (isNamed) this.met.add(path);
    const isWithin = this.isWithinPaths(path);
    if (!isWithin && !isNamed) return "skip";
    const { excludes, pattern } = this.criteria;
    const text = `/${toText(path)}`;
    if (excludes?.some((exclude) => exclude.test(isFolder ? `${text}/` : text))) return "skip";
    const matches = !pattern || pattern.selects(path);
    return isWithin && matches ? "take" : "search";
  }

  mayChoose(path: ByteString): boolean {
    return this.isWithinPaths(path) || [...this.paths].some((each) => each.startsWith(path));
  }

  names(path: ByteString): boolean {
    return this.paths.has(path) || this.ancestors.has(path);
  }

  /** After a walk: the paths that were not met, unless they were excluded. */
  unmatched(): Unmatched[] {
    return [...this.paths]
      .filter((path) => !this.met.has(path))
      .map((path) => {
        let folder = parentOf(path);
        while (!this.met.has(folder)) folder = parentOf(folder);
        return { path, folder };
      })
      .filter(({ folder }) => folder === "" || this.choose(folder, true) !== "skip");
  }

  private isWithinPaths(path: ByteString): boolean {
    if (this.paths.size === 0 || this.paths.has("")) return true;
    for (let up = path; up; up = parentOf(up)) if (this.paths.has(up)) return true;
    return false;
  }
}

export function parentOf(path: ByteString): ByteString {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

/** Without the slashes and dots that change nothing. */
function normalPath(path: ByteString): ByteString {
  return path
    .split("/")
    .filter((name) => name !== "" && name !== ".")
    .join("/");
}
