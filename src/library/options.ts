/** The options that each call knows. A misspelt one would otherwise be dropped without a word. */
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

export type CallName = keyof typeof KNOWN;

export function tellOfUnknown(
  call: CallName,
  options: object,
  onNotice: Public.TaskOptions["onNotice"],
): void {
  const known = Object.keys(KNOWN[call]);
  for (const name of Object.keys(options).filter((each) => !known.includes(each))) {
    const [near] = nearestWords(name, known);
    const hint = near ? `did you mean "${near}"?` : `it takes ${known.join(", ")}`;
    onNotice?.(`${call} has no option "${name}", so that is ignored; ${hint}`);
  }
}
