/** Tells the failures that cost one file from those that end the restore. */
import { errorCode } from "../base/start-error.ts";
import { DestinationError } from "./destination.ts";

const FATAL: Record<string, string> = {
  ENOSPC: "the destination is full",
  EDQUOT: "the destination's disk quota is used up",
  EROFS: "the destination is read-only",
  EIO: "the destination gives write errors",
  ENOTCONN: "the destination has gone away",
  ESTALE: "the destination has gone away",
};

/** The code of a failed system call. Anything else is a bug, or ends the restore, and is thrown. */
export function failureCode(error: unknown): string {
  const code = systemCode(error);
  if (FATAL[code]) throw new DestinationError(FATAL[code]);
  return code;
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

function systemCode(error: unknown): string {
  if (error instanceof Error && "syscall" in error) return errorCode(error)!;
  throw error;
}
