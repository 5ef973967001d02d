import { lstatSync, type PathLike } from "node:fs";

/**
 * Whether a name is taken, be it by a broken symlink. Node's `existsSync` asks as the real user
 * with no capabilities, and answers "no" where it was not allowed to look.
 */
export function exists(path: PathLike): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}
