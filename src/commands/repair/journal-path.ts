import { statfsSync } from "node:fs";
import { dirname } from "node:path";
import { formatUuid } from "../../base/bytes.ts";
import { exists } from "../../base/exists.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { warn } from "../terminal/terminal.ts";

/** What statfs calls tmpfs and ramfs. */
const MEMORY_FILESYSTEMS = [0x01021994, 0x858458f6];

/**
 * Settles where the journal goes, before the long work starts. No path leads into the filesystem
 * under repair, since that is not mounted.
 */
export function chooseJournalPath(wanted: string | undefined, superblock: Superblock): string {
  const path = wanted ?? freshName(superblock);
  const refusal = (reason: string): StartError =>
    new StartError(
      `the undo journal ${displayName(path)} ${reason}; name a new file with --undo-file`,
    );
  let holder;
  try {
    if (exists(path)) throw refusal("exists already, and is never overwritten");
    holder = statfsSync(dirname(path));
  } catch (error) {
    throw errorCode(error) ? refusal(`cannot be made (${errorCode(error)})`) : error;
  }
  if (MEMORY_FILESYSTEMS.includes(holder.type)) {
    warn(`${displayName(path)} would be held in memory only, and be gone after a restart.`);
  }
  return path;
}

function freshName({ fields, generation }: Superblock): string {
  const stem = `btrfs-doctor-${formatUuid(fields.fsid).split("-")[0]}-${generation}`;
  let name = `${stem}.undo`;
  for (let count = 2; exists(name); count++) name = `${stem}-${count}.undo`;
  return name;
}
