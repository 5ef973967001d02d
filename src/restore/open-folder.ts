import { mkdirSync, realpathSync, statSync } from "node:fs";
import { errorCode, StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { displayName } from "../base/wording.ts";
import type { ContentReader } from "../files/content.ts";
import { CloneSources } from "./clone-sources.ts";
import { FileWriter } from "./file-writer.ts";
import { FolderDestination, removePartialFile } from "./folder-destination.ts";
import { Journal } from "./journal.ts";

const REFUSALS: Record<string, string> = {
  EACCES: "permission denied",
  EPERM: "permission denied",
  EROFS: "it is read-only",
  ENOSPC: "it is full",
  EEXIST: "it is not a folder",
  ENOTDIR: "it is not a folder",
};

export interface FolderOptions {
  readonly overwrite: boolean;
  /** Whether to clone files that have the same extents. */
  readonly clone: boolean;
  /** Names what is being restored; a run continues only one with the same source. */
  readonly source: string;
}

/** Makes the folder if need be, and takes up an interrupted restore in it. */
export function openFolder(
  path: string,
  content: ContentReader,
  task: Task,
  { overwrite, clone, source }: FolderOptions,
): { destination: FolderDestination; isResumed: boolean } {
  try {
    const isNew = !statSync(path, { throwIfNoEntry: false });
    mkdirSync(path, { recursive: true });
    const top = realpathSync.native(path, "latin1");
    const journal = new Journal(top, source, isNew);
    removePartialFile(top);
    const writer = new FileWriter(content, task, clone ? new CloneSources(content) : undefined);
    const destination = new FolderDestination({ top, journal, writer, overwrite });
    return { destination, isResumed: journal.isResumed };
  } catch (error) {
    const code = errorCode(error);
    if (!code) throw error;
    throw new StartError(`cannot restore to ${displayName(path)}: ${REFUSALS[code] ?? code}`);
  }
}
