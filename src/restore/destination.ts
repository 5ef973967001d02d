import type { ByteString } from "../base/byte-string.ts";
import type { Entry } from "./walk.ts";

/** What a destination may be unable to keep, and how the summary words it. The ids are in the report. */
export const LOSSES = {
  owner: "owner not set",
  mode: "permissions not set",
  times: "times not set exactly",
  xattrs: "extended attributes or ACLs not set",
  "hard-link": "written as a copy, not as a hard link",
  symlink: "symlink written as a file that holds its target",
} as const;

export type Loss = keyof typeof LOSSES;

/** Where an entry went. */
export interface Placed {
  /** From the destination's top. */
  readonly path: ByteString;
  readonly losses: readonly Loss[];
}

/** Where files go. What goes wrong with one entry is added to that entry's verdict. */
export interface Destination {
  /** The first folder entered is the top. Later calls concern the folder last entered. */
  enter(folder: Entry): void;
  leave(folder: Entry): Placed;
  /** Anything but a folder. `firstName` is where the same inode went before. */
  add(file: Entry, firstName: ByteString | undefined): Promise<Placed>;
  /** Also after a failure. */
  close(): void;
}

/** The destination as a whole takes no more. The message is for the user. */
export class DestinationError extends Error {}

export function joinPath(folder: ByteString, name: ByteString): ByteString {
  return folder ? `${folder}/${name}` : name;
}
