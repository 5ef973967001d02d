/** The plain words for the catalogue's fixed values, shared by `check`, `explain` and the manual. */
import type { KernelReaction, Remedy } from "./problem-kind.ts";

const REACTIONS: Record<KernelReaction, string> = {
  "refuses-mount": "Linux refuses to mount the filesystem.",
  "rejects-block":
    "Linux rejects the whole tree block, and refuses to mount if it needs that block to do so.",
  "fails-later": "Linux mounts it, but fails, turns read-only or loses data when it gets there.",
  "carries-on": "Linux carries on.",
};

/** The words after the program's name, for each remedy that is a command. */
export const REMEDY_COMMANDS: Record<Extract<Remedy, string>, string> = {
  repair: "check --repair",
  "repair-data": "check --repair --check-data-csum",
  "zero-log": "rescue zero-log",
};

export function describeReaction(reaction: KernelReaction): string {
  return REACTIONS[reaction];
}

/** Whole sentences, with commands in backticks. */
export function describeRemedy(remedy: Remedy): string {
  if (typeof remedy !== "string") return remedy.instead;
  const command = `btrfs-doctor ${REMEDY_COMMANDS[remedy]}`;
  return `Copy the files out with \`btrfs-doctor restore\`, then run \`${command}\`.`;
}
