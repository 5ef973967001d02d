import type { IntervalSet } from "../base/interval-set.ts";
import { kindOf, type Problem, type ProblemId } from "../checker/catalogue.ts";

/** What has befallen a disk as a whole. Damaged blocks are, as a rule, only what follows from it. */
export interface Accident {
  /** Its entry in the catalogue. Anything graver than a note makes a check exit 1. */
  readonly problem: Problem;
  /** Set if the disk holds something that is not read here, and that a write would destroy. */
  readonly claim?: Claim;
  /** Set if all that is read may be of an older state, with the reason as a clause. */
  readonly doubt?: string;
  /** Other ways to open the disks, which lead to files that this one does not show. */
  readonly readings?: readonly Reading[];
  /** Another program's command that sets it right, quoted for the shell. */
  readonly command?: { readonly purpose: string; readonly line: string };
  /** The findings that follow from it. One with a doubt explains all. */
  readonly explains?: "all" | readonly ProblemId[];
  /** The addresses of data that it may have destroyed, which a check verifies unasked. */
  readonly suspectData?: IntervalSet;
  /** Set if it may have hit data anywhere. Files without checksums are then in doubt. */
  readonly endangersData?: boolean;
}

export interface Claim {
  /** The one word with which `--give-up` names it: "ext4". */
  readonly name: string;
  /** What would go, as a noun phrase: "the ext4 filesystem on disk.img". */
  readonly what: string;
  /** The name of the device whose start has that owner's header. A repair that gives it up erases that. */
  readonly headerOn?: string;
}

export interface Reading {
  /** What it shows, as a noun phrase: "the files of b.img". */
  readonly shows: string;
  /** Those of the user's paths that are to be left out. */
  readonly without?: readonly string[];
  /** Flags and their values, which take the place of any that the user gave: `{ fsid: "…" }`. */
  readonly flags?: Readonly<Record<string, string>>;
}

/** Whether there are files, or later versions of them, that a restore of what is read does not give. */
export function hidesFiles({ problem, doubt, readings }: Accident): boolean {
  return kindOf(problem).severity !== "note" && (doubt !== undefined || !!readings?.length);
}
