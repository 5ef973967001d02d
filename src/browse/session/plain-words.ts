/** A finding in one line for someone who has never heard of a tree block. The catalogue has the rest. */
import type { Problem, ProblemId } from "../../checker/catalogue.ts";
import { blockProblems } from "../../checker/problems/blocks.ts";
import { fileProblems } from "../../checker/problems/files.ts";
import { itemProblems } from "../../checker/problems/items.ts";
import { mendedProblems } from "../../checker/problems/mended.ts";
import { spaceProblems } from "../../checker/problems/space.ts";
import { subvolumeProblems } from "../../checker/problems/subvolumes.ts";
import { sentence } from "../../fsck/finding-wording.ts";
import type { Finding } from "../../fsck/findings.ts";
import type { Severity } from "../protocol.ts";

const BY_ID: Partial<Record<ProblemId, string>> = {
  "split-brain": "The disks of a mirror were used apart, and now differ.",
  "foreign-format": "The disk has been formatted for something else.",
  "formatted-over": "The disk has been formatted again, and older files may be left.",
  "start-overwritten": "The start of the disk has been overwritten.",
  "partition-short": "The partition is now smaller than its filesystem.",
  "partition-misplaced": "The partition table no longer leads to the filesystem.",
  "partition-half-moved": "Moving the partition was cut off halfway.",
  "two-writers": "Two systems have written to the disk, each unaware of the other.",
  "array-split": "The disks of a mirror were used apart, and now differ.",
  "array-member-needed": "The array needs a disk that has missed the latest changes.",
  "array-member-failing": "One disk of the array holds wrong data, and the others stand in for it.",
  "array-member-wrong": "One disk of the array holds wrong data in places.",
  "array-members-differ": "The disks of a mirror differ in places.",
  "array-journal": "The array was not shut down properly.",
  "array-superblock-lost": "One disk of the array has lost its header.",
  "image-parent-changed": "The image rests on another one, which has changed since.",
  "cache-missing": "The newest changes may be on a cache disk that is missing.",
  "cache-damaged": "Some of the newest changes were lost with a damaged cache disk.",
  "cache-superblock-lost": "A disk that has a cache has lost its header.",
  "volume-snapshot-damaged": "This earlier state of the volume is mixed with later ones.",
  "volume-label-lost": "One disk of the volume has lost its header.",
  "vendor-format": "The disks are in the NAS maker's own format, which this page can read.",
  "data-damaged": "Some of what the files hold is damaged.",
  "data-copy-damaged": "One copy of some file content is damaged, and another is good.",
  "parity-wrong": "Some of the array's spare information is wrong.",
  "block-unreadable": "Part of the filesystem's records is destroyed or cannot be read.",
  "parent-transid": "The disk has lost some of what was written to it last.",
  "mirror-damaged": "One copy of some records is damaged, and another is good.",
  "device-missing": "One of the filesystem's disks is missing.",
  "device-stale": "One of the disks has missed the latest changes.",
  "device-truncated": "A disk or its image is shorter than it should be.",
  "superblock-damaged": "The header at the start of the disk is damaged.",
  "superblock-copy": "A spare copy of the disk's header is damaged.",
  "superblocks-lost": "A disk has lost all of its headers.",
  "chunk-map-lost": "The record of what lies where on the disks is lost.",
  "log-unusable": "The changes of the last seconds cannot be read.",
};

const BY_FAMILY: readonly (readonly [family: object, words: string])[] = [
  [blockProblems, "Part of the filesystem's records is damaged."],
  [itemProblems, "One of the filesystem's records holds an impossible value."],
  [fileProblems, "The records of a file or a folder do not agree."],
  [subvolumeProblems, "The records of a subvolume or a snapshot do not agree."],
  [spaceProblems, "The filesystem's account of its space does not add up."],
  [mendedProblems, "A record is wrong, and the right one could be worked out."],
];

/** The catalogue's own remedies are repairs, which the page does not offer. */
export const PLAIN_ADVICE: Partial<Record<ProblemId, string>> = {
  "data-damaged":
    "What is left of these files can still be taken. Open one to see if a snapshot has it intact.",
  "device-missing": "If you have that disk, run btrfs-doctor again and name it with the others.",
};

/** `check` has an error for all that Linux refuses, but to its owner a NAS's own format is no damage. */
export function severityOf({ problem, severity }: Finding): Severity {
  return problem.id === "vendor-format" ? "note" : severity;
}

/** The rest are plain enough as they are. */
export function plainWordsFor(problem: Problem): string {
  const own = BY_ID[problem.id];
  return own ?? BY_FAMILY.find(([family]) => problem.id in family)?.[1] ?? sentence(problem);
}
