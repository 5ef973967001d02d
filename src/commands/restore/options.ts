/** The flags of `restore`, and what they ask for. */
import { fromText, type ByteString } from "../../base/byte-string.ts";
import { StartError } from "../../base/start-error.ts";
import { readUserText } from "../../base/user-text.ts";
import { displayName } from "../../base/wording.ts";
import { SUPERBLOCK_OFFSETS } from "../../ondisk/superblock.ts";
import { pathsIn } from "../../restore/choice/path-list.ts";
import { globPattern, pathPattern } from "../../restore/choice/patterns.ts";
import type { Wishes } from "../../restore/plan.ts";
import type { SourceOptions } from "../../restore/source.ts";
import type { OpenChoices } from "../../salvage/choices.ts";
import { formatOption, parseInteger, type Flags, type OptionTable } from "../cli/command.ts";
import { threadsOption } from "../cli/threads.ts";
import { filesystemOptions } from "../open/open-filesystem.ts";
import { STDIN } from "../terminal/terminal.ts";

const value = { type: "string", requiresArg: true } as const;
const values = { ...value, array: true } as const;
const toggle = { type: "boolean" } as const;

/** The flags that choose which files there are. */
export const sourceOptions = {
  deleted: { ...toggle, describe: "Bring back deleted files and subvolumes too" },
  "no-log": { ...toggle, describe: "Leave out what only the unreplayed log holds" },
  root: {
    ...value,
    alias: ["r", "subvolume"],
    describe: "Start at the subvolume with this id or path",
  },
  "fs-root": { ...value, alias: "f", describe: "Start at the subvolume tree at this address" },
  "tree-root": { ...value, alias: "t", describe: "Use the root tree at this address" },
  super: { ...value, alias: "u", describe: "Use this superblock copy: 0, 1 or 2" },
  "find-dir": { ...toggle, alias: "d", describe: "Start at the first folder that can be found" },
} as const satisfies OptionTable;

export const restoreOptions = {
  report: { ...value, describe: "List what is not proven intact in this file, as JSON Lines" },
  tar: { ...value, describe: "Write a pax archive to this file (- for stdout), and take no OUT" },
  path: { ...values, describe: "Only this file or folder; repeatable" },
  "files-from": { ...values, describe: "Only the paths listed in this file (- for stdin)" },
  exclude: { ...values, describe: "Leave out what matches this glob; repeatable" },
  "path-regex": {
    ...value,
    describe: "Only the paths that this matches as a whole, or at every step from the top",
  },
  "ignore-case": { ...toggle, alias: "c", describe: "Ignore case in --path-regex and --exclude" },
  snapshots: { ...toggle, alias: "s", describe: "Restore snapshots too" },
  ...sourceOptions,
  "only-deleted": { ...toggle, describe: "Bring back deleted files and subvolumes alone" },
  overwrite: {
    ...toggle,
    alias: "o",
    describe: "Replace files that are there already, but never with worse",
  },
  "ignore-errors": { ...toggle, alias: "i", describe: "Go on even if a path matches nothing" },
  "dry-run": { ...toggle, alias: "D", describe: "List what would come back, and its size" },
  verbose: { alias: "v", type: "count", describe: "Name each file as it is done" },
  "list-roots": { ...toggle, alias: "l", describe: "List the trees and subvolumes, and stop" },
  metadata: { ...toggle, alias: "m", describe: "Owner, mode and times (always restored)" },
  symlink: { ...toggle, alias: ["S", "symlinks"], describe: "Symlinks (always restored)" },
  xattr: { ...toggle, alias: "x", describe: "Extended attributes (always restored)" },
  ...threadsOption,
  ...formatOption,
  ...filesystemOptions,
} as const satisfies OptionTable;

export type RestoreFlags = Flags<typeof restoreOptions>;
type SourceFlags = Flags<typeof sourceOptions> & Partial<Pick<RestoreFlags, "only-deleted">>;

export function openChoicesOf(flags: SourceFlags): OpenChoices {
  const superblock = numberOf(flags.super, "-u");
  if (superblock !== undefined && superblock >= SUPERBLOCK_OFFSETS.length) {
    throw new StartError(`-u takes 0, 1 or 2, not ${superblock}`);
  }
  return { superblock, treeRoot: numberOf(flags["tree-root"], "-t") };
}

export function sourceOptionsOf(flags: SourceFlags): SourceOptions {
  if (flags.root !== undefined && flags["fs-root"] !== undefined) {
    throw new StartError("-r and -f each name the tree to start at; give one of them");
  }
  const isPath = !!flags.root && !/^(\d+|0x[\da-f]+)$/i.test(flags.root);
  return {
    log: !flags["no-log"],
    deleted: flags.deleted || flags["only-deleted"],
    subvolume: isPath ? fromText(flags.root!) : numberOf(flags.root, "-r"),
    rootBlock: numberOf(flags["fs-root"], "-f"),
    firstFolder: flags["find-dir"],
  };
}

export function wishesOf(flags: RestoreFlags): Wishes {
  const { path = [], exclude = [], "files-from": lists = [], "path-regex": regex } = flags;
  if (path.includes("")) throw new StartError("--path is empty; / stands for everything");
  if (lists.includes("-") && flags["key-file"]?.includes("-")) {
    throw new StartError("only one of --files-from and --key-file can read the standard input");
  }
  return {
    paths: [...path.map(fromText), ...lists.flatMap(listedPaths)],
    excludes: exclude.map((glob) => globPattern(glob, flags["ignore-case"])),
    pattern: regex === undefined ? undefined : pathPattern(regex, flags["ignore-case"]),
    snapshots: flags.snapshots,
    onlyDeleted: flags["only-deleted"],
  };
}

function listedPaths(list: string): ByteString[] {
  const name = list === "-" ? "the standard input" : list;
  const paths = pathsIn(readUserText(list === "-" ? STDIN : list, name));
  if (paths.length === 0) throw new StartError(`${displayName(name)} lists no path`);
  return paths;
}

function numberOf(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined;
  const number = Number(parseInteger(text, flag));
  if (!Number.isSafeInteger(number)) throw new StartError(`${flag} ${text} is out of range`);
  return number;
}
