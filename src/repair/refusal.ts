import type { InodeAddress } from "../files/inode-set.ts";

export const WHOLE_REPAIR = "Preview a whole repair with btrfs-doctor check --repair --dry-run.";

/** A repair will not go ahead, and nothing was written. Both texts are for the user. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(
    /** A lower-case clause. */
    reason: string,
    /** What to do instead, as a sentence. */
    readonly instead = "Copy the files out with btrfs-doctor restore, and make a new filesystem.",
    /** The files that stand in the way, where giving them up would clear it. */
    readonly files: readonly InodeAddress[] = [],
  ) {
    super(reason);
  }

  static over(files: readonly InodeAddress[], reason: string): Refusal {
    return new Refusal(reason, undefined, files);
  }
}
