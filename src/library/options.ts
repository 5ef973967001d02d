/** The options that each call knows. A misspelt one would otherwise be dropped without a word. */
import { fileURLToPath } from "node:url";
import { nearestWords } from "../base/edit-distance.ts";
import type * as Public from "./api.ts";

type Calls = Omit<Public.Filesystem, "uuid" | "label" | "generation" | "close">;
export type OptionsOf<Name extends keyof Calls> =
  Required<Parameters<Calls[Name]>> extends [...unknown[], infer Options] ? Options : never;

const task = { onProgress: true, onNotice: true, signal: true } as const;
const read = { ...task, onDamage: true } as const;
const choice = {
  paths: true,
  exclude: true,
  snapshots: true,
  log: true,
  deleted: true,
  onlyDeleted: true,
  onFile: true,
} as const;

/** Its type makes it follow api.ts. */
const KNOWN: { [Name in keyof Calls]: Record<keyof OptionsOf<Name>, true> } & {
  open: Record<keyof Public.OpenOptions, true>;
} = {
  open: {
    ...task,
    fsid: true,
    mapfiles: true,
    key: true,
    headers: true,
    salvage: true,
    deleted: true,
  },
  trees: read,
  items: { ...read, first: true, last: true },
  stat: read,
  xattrs: read,
  list: { ...read, recursive: true },
  read: { ...read, start: true, end: true },
  check: { ...task, verifyData: true },
  planRepair: { ...task, verifyData: true, degraded: true },
  restore: { ...task, ...choice, overwrite: true, force: true, dryRun: true },
  tar: { ...read, ...choice },
};

const LISTS = ["mapfiles", "headers", "paths", "exclude"];

export type CallName = keyof typeof KNOWN;

/** Throws for what cannot be options, such as a second device, and tells of unknown ones. Gives the listener. */
export function checkOptions(
  call: CallName,
  options: Public.TaskOptions,
  fallback?: Public.TaskOptions["onNotice"],
): Public.TaskOptions["onNotice"] {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    const hint = call === "open" ? "; give several devices as one array" : "";
    throw new TypeError(`the options of ${call} are an object${hint}`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (LISTS.includes(name) && value && !Array.isArray(value)) {
      throw new TypeError(`the option "${name}" is an array`);
    }
  }
  const onNotice = options.onNotice ?? fallback;
  const known = Object.keys(KNOWN[call]);
  for (const name of Object.keys(options).filter((each) => !known.includes(each))) {
    const [near] = nearestWords(name, known);
    const hint = near ? `did you mean "${near}"?` : `it takes ${known.join(", ")}`;
    onNotice?.(`${call} has no option "${name}", so that is ignored; ${hint}`);
  }
  return onNotice;
}

export function pathOf<Other>(source: URL | Other): string | Other {
  return source instanceof URL ? fileURLToPath(source) : source;
}
