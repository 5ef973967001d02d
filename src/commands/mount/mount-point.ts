import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName, shellWord } from "../../base/wording.ts";

/**
 * The real path of a folder that can take the mount. It must not cover the files that are needed
 * while it is mounted: a request for one of them would wait for its own answer.
 */
export function mountPointAt(path: string, needed: readonly string[]): string {
  const folder = realFolder(path);
  for (const file of [...needed, fileURLToPath(import.meta.url), process.execPath, "/bin/sh"]) {
    if (/^\.\.(\/|$)/.test(relative(folder, realPlace(file)))) continue;
    const [shown, hidden] = [path, file].map((each) => displayName(each));
    throw new StartError(`a mount at ${shown} would hide ${hidden}; take an empty folder`);
  }
  return folder;
}

function realFolder(path: string): string {
  const shown = displayName(path);
  try {
    if (statSync(path).isDirectory()) return realpathSync(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT") {
      throw new StartError(`there is no folder ${shown}; make it first`);
    }
    if (errorCode(error) !== "ENOTCONN") throw error;
    throw new StartError(`${shown} holds a dead mount; run: umount -l ${shellWord(path)}`);
  }
  throw new StartError(`name the devices, then the folder to mount at; ${shown} is not a folder`);
}

/** Also of a file that is not there yet. */
function realPlace(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return dirname(path) === path ? path : join(realPlace(dirname(path)), basename(path));
  }
}
