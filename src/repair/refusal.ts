export const WHOLE_REPAIR = "Preview a whole repair with btrfs-doctor check --repair --dry-run.";

/** A repair will not go ahead, and nothing was written. Both texts are for the user. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(
    /** A lower-case clause. */
    reason: string,
    /** What to do instead, as a sentence. */
    readonly instead = "Copy the files out with btrfs-doctor restore, and make a new filesystem.",
  ) {
    super(reason);
  }
}
