import { realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { formatUuid } from "../../base/bytes.ts";
import { exists } from "../../base/exists.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { volatilityOf } from "../../devices/host/volatile-folders.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { warn } from "../terminal/terminal.ts";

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
  if (isRawDisk(path)) throw refusal("is a disk");
  try {
    if (exists(path)) throw refusal("exists already, and is never overwritten");
    statSync(dirname(path));
  } catch (error) {
    throw errorCode(error) ? refusal(`cannot be made (${errorCode(error)})`) : error;
  }
  return path;
}

/** Said just before the question, where it is not lost above a long plan. */
export function warnOfVolatileJournal(path: string): void {
  const fate = volatilityOf(realpathSync(dirname(path)));
  if (!fate) return;
  warn(
    `the undo journal ${displayName(path)} ${fate}, and a restart or a power cut would take it ` +
      "along. Put it on another disk with --undo-file.",
  );
}

function freshName({ fields, generation }: Superblock): string {
  const stem = `btrfs-doctor-${formatUuid(fields.fsid).split("-")[0]}-${generation}`;
  let name = `${stem}.undo`;
  for (let count = 2; exists(name); count++) name = `${stem}-${count}.undo`;
  return name;
}
