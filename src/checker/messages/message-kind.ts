import type { ProblemId } from "../catalogue.ts";

/** What to do about a message. `commands/` has the command for each. */
export type Action =
  | "copy-disk"
  | "smart"
  | "check"
  | "check-data"
  | "show-devices"
  | "restore"
  | "zero-log"
  | "super-recover"
  | "chunk-recover"
  | "fix-device-size"
  | "clear-space-cache"
  | "rebuild"
  | "repair"
  | "repair-data";

/** A message of Linux, mount or btrfs-progs, in all the wordings that it has had. */
export interface MessageKind {
  /** Any one will do. They are matched without regard to case. */
  readonly patterns: readonly RegExp[];
  /** In a few plain sentences. */
  readonly meaning: string;
  readonly actions: readonly Action[];
  /** What a check calls it, the likeliest first. */
  readonly problems?: readonly ProblemId[];
  /** Set if it only says that something failed, and other lines say why. */
  readonly isEffect?: boolean;
  /** Set if other software prints it too, so that in a log it counts only on a line about btrfs. */
  readonly needsContext?: boolean;
}

export const COPY_AND_REPAIR: readonly Action[] = ["check", "restore", "repair"];
