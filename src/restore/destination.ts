import type { ByteString } from "../base/byte-string.ts";
import type { Task } from "../base/task.ts";
import type { DeviceWatch } from "../devices/host/device-watch.ts";
import type { ContentReader } from "../files/content.ts";
import type { Inode } from "../files/inode.ts";
import type { Entry } from "../files/namespace.ts";
import type { Subvolume } from "../files/subvolume.ts";
import type { Verdict } from "../files/verdict.ts";
import type { HardLinks } from "./hard-links.ts";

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

/** The permissions of a file until it is whole. One whose inode is lost keeps them, as it may be secret. */
export const PRIVATE_FILE = 0o600;
/** The permissions of a folder whose inode is lost. */
export const OPEN_FOLDER = 0o755;

/** What is told of a file or folder. An `Entry` is one, and so is what an earlier run noted. */
export interface Subject {
  readonly path: ByteString;
  readonly subvolume: Pick<Subvolume, "id">;
  readonly inode: Pick<Inode, "number" | "type" | "size">;
  readonly verdict: Verdict;
}

/** What became of one file or folder. What is wrong with it is in the entry's verdict. */
export interface Outcome {
  readonly entry: Subject;
  /** Where it went, from the destination's top. */
  readonly path: ByteString;
  readonly losses: readonly Loss[];
}

/** What a destination works with. */
export interface Job {
  readonly content: ContentReader;
  readonly watch: DeviceWatch;
  readonly links: HardLinks;
  readonly task: Task;
  /** To be told of each file that is added and each folder that is left. */
  readonly record: (outcome: Outcome) => void;
}

/** A promise only if there is something to wait for: one for each file would cost more than the file. */
export type Waiting = void | Promise<void>;

/** Where files go. It may work behind the calls, but has given every outcome once the top is left. */
export interface Destination {
  /** The first folder entered is the top. Later calls concern the folder last entered. */
  enter(folder: Entry): Waiting;
  leave(folder: Entry): Waiting;
  /** Anything but a folder. */
  add(file: Entry): Waiting;
  /** Also after a failure, when it takes away what is half done. */
  close?(): Promise<void>;
}

/** The restore as a whole cannot go on. The message is a clause for the user. */
export class RestoreStopped extends Error {
  override readonly name = "RestoreStopped";
}
