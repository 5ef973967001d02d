/** Tells the failures that cost one file from those that end the restore. */
import { bytesOf, type ByteString } from "../base/byte-string.ts";
import { errorCode, StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import { RestoreStopped } from "./destination.ts";

const FATAL: Record<string, string> = {
  ENOSPC: "is full",
  EDQUOT: "has used up its disk quota",
  EROFS: "is read-only",
  EIO: "gives write errors",
  ENOTCONN: "has gone away",
  ESTALE: "has gone away",
  ENODEV: "has gone away",
  EPIPE: "was closed by its reader",
};

const REFUSALS: Record<string, string> = {
  EACCES: "permission denied",
  EPERM: "permission denied",
  EROFS: "it is read-only",
  ENOSPC: "it is full",
  EEXIST: "it is not a folder",
  ENOTDIR: "a part of its path is not a folder",
  ENOENT: "its folder does not exist",
  EISDIR: "it is a folder",
};

/** The code of a failed system call. Anything else is a bug, or ends the restore, and is thrown. */
export function failureCode(error: unknown): string {
  return unlessFatal(systemCode(error));
}

/** `path` is the file that was being written. */
export function unlessFatal(code: string, path?: ByteString): string {
  if (!FATAL[code]) return code;
  const place = path && code === "EIO" ? ` for ${displayName(bytesOf(path))}` : "";
  throw new RestoreStopped(`the destination ${FATAL[code]}${place}`);
}

/** For a write that the restore cannot do without. `subject` is what it goes to. */
export function essential(subject: string, write: () => void): void {
  try {
    write();
  } catch (error) {
    const code = systemCode(error);
    throw new RestoreStopped(`${subject} ${FATAL[code] ?? `cannot be written (${code})`}`);
  }
}

/** For opening what the user named as a place to write to. */
export function opening<Result>(path: string, open: () => Result): Result {
  try {
    return open();
  } catch (error) {
    const code = systemCode(error);
    throw new StartError(`cannot write to ${displayName(path)}: ${REFUSALS[code] ?? code}`);
  }
}

/**
 * For a step that a file can do without. No failure ends the restore: ext4, for one, answers a
 * large extended attribute with ENOSPC.
 */
export function succeeds(step: () => void): boolean {
  try {
    step();
    return true;
  } catch (error) {
    systemCode(error);
    return false;
  }
}

/** Throws anything but a failed system call. */
export function systemCode(error: unknown): string {
  if (error instanceof Error && "syscall" in error) return errorCode(error)!;
  throw error;
}
