/** The folders of this machine, for choosing where to restore to. */
import { readdirSync, statfsSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { displayName } from "../../base/wording.ts";
import { succeeds } from "../../restore/host-errors.ts";
import type { HostFolder } from "../protocol.ts";

const MOST_FOLDERS = 500;

/** As a shell would take it. */
export function absoluteFolder(typed: string): string {
  return resolve(typed.replace(/^~(?=$|[\\/])/, homedir));
}

/** Of one that is yet to be made, it lists the nearest above that is there. */
export function hostFolderAt(typed: string): HostFolder {
  const folder = absoluteFolder(typed);
  let there = folder;
  while (!isFolder(there) && dirname(there) !== there) there = dirname(there);
  let names: string[] = [];
  let freeBytes: number | undefined;
  succeeds(() => {
    const { bavail, bsize } = statfsSync(there);
    freeBytes = bavail * bsize;
    names = readdirSync(there, { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && !entry.name.startsWith("."))
      .map(({ name }) => name);
  });
  return {
    exists: there === folder,
    parent: dirname(there) === there ? undefined : dirname(there),
    folders: names
      .sort()
      .slice(0, MOST_FOLDERS)
      .map((name) => ({ name: displayName(name), folder: join(there, name) })),
    freeBytes,
  };
}

function isFolder(path: string): boolean {
  let isOne = false;
  succeeds(() => void (isOne = statSync(path).isDirectory()));
  return isOne;
}
