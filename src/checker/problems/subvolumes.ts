import { displayName } from "../../base/wording.ts";
import type { FieldMismatch, Mismatch, ProblemFamily } from "../problem-kind.ts";

interface Named {
  readonly name: Uint8Array;
  readonly parent: number;
}

interface LogFacts {
  readonly subvolume: number | undefined;
  readonly stage: string;
  readonly reason: string;
}

function describeLog({ subvolume, stage, reason }: LogFacts): string {
  const log = subvolume === undefined ? "the log" : `the log of subvolume ${subvolume}`;
  return `replaying ${log}, at the stage "${stage}": ${reason}`;
}

/** Problems in how trees and subvolumes are listed, linked and shared, and in their logs. */
export const subvolumeProblems = {
  "root-missing": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ tree }: { tree: string }) => `the root tree does not list the tree ${tree}`,
    explanation:
      "Each tree is found through its ROOT_ITEM. This one is needed, or is named as a subvolume, and has none. Its blocks are probably still on the disk.",
    remedy: "repair",
  },
  "root-refs": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) =>
      `the subvolume's reference count is ${found}, expected ${expected}`,
    explanation:
      "A subvolume counts the places where it is linked. With a count of 0, Linux takes it for deleted.",
    remedy: "repair",
  },
  "relocation-root-deleted": {
    severity: "error",
    kernel: "refuses-mount",
    summary: () => "the data relocation tree has a reference count of 0",
    explanation:
      "Every mount opens this tree, which a balance uses for its scratch files. With a count of 0, Linux takes it for deleted and gives up. No file is affected.",
    remedy: "repair",
  },
  "root-ref-incomplete": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ name, parent, lacks }: Named & { lacks: string }) =>
      `its name "${displayName(name)}" in subvolume ${parent} lacks its ${lacks}`,
    explanation:
      "A subvolume's name is stored in its parent's directory, and in a ROOT_REF and a ROOT_BACKREF. Without the references it shows as an empty folder; without the entry it does not show.",
    remedy: "repair",
  },
  "root-ref-mismatch": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ item, field, found, expected }: FieldMismatch & { item: string }) =>
      `its ${item} gives the ${field} ${found}, and its directory entry ${expected}`,
    explanation:
      "The references to a subvolume repeat the directory, index and name of its entry. When they differ, it shows as an empty folder, or cannot be renamed or deleted.",
    remedy: "repair",
  },
  "root-ref-dangling": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ name, parent, child }: Named & { child: number }) =>
      `the reference "${displayName(name)}" in subvolume ${parent} is to subvolume ${child}, which does not exist`,
    explanation:
      "Either the key of the reference is wrong, or the subvolume is gone and its name was left behind.",
    remedy: "repair",
  },
  "root-orphan-missing": {
    severity: "warning",
    kernel: "carries-on",
    summary: () => "the subvolume is deleted, and has no orphan item",
    explanation:
      "The orphan item is what tells Linux to free a deleted subvolume. Without it, the space is never freed.",
    remedy: "repair",
  },
  "subvolume-unreachable": {
    severity: "error",
    kernel: "carries-on",
    summary: () => "no path from the top-level subvolume leads to it",
    explanation:
      "The subvolume is not deleted, but has no name, or lies inside itself. Restore and repair put it in lost+found.",
    remedy: "repair",
  },
  "default-subvolume": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ found }: { found: string }) =>
      `the default subvolume is ${found}, expected one that exists`,
    explanation:
      "A mount without the option subvol or subvolid opens the default subvolume. Mounting with subvolid=5 still works.",
    remedy: "repair",
  },
  "uuid-missing": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ kind }: { kind: string }) => `the UUID tree does not list the subvolume's ${kind}`,
    explanation:
      "The UUID tree finds a subvolume by its UUID, which btrfs send and receive rely on.",
    remedy: "repair",
  },
  "shared-block-too-new": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ generation, lastSnapshot }: { generation: number; lastSnapshot: bigint }) =>
      `the block is shared and of generation ${generation}, but the subvolume's last snapshot is of ${lastSnapshot}`,
    explanation:
      "Linux takes a block that is newer than a subvolume's last snapshot for unshared, and frees it on the next write. That ruins every other snapshot that uses it. Do not mount this filesystem for writing until it is repaired.",
    remedy: "repair",
  },
  "block-owner": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) =>
      `the block's header names tree ${found}, which does not reach it; it was found in ${expected}`,
    explanation:
      "A block holds its children in its owner's name, unless it is marked as holding them by address. When the owner lets go of it unmarked, the children's references can no longer be found.",
    remedy: "repair",
  },
  "log-unusable": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeLog,
    explanation:
      "The log holds what was written with fsync since the last commit, and a mount replays it. This one cannot be replayed. Dropping it loses those last changes, usually of less than 30 seconds, and nothing else.",
    remedy: "zero-log",
  },
  "log-checksum-missing": {
    severity: "error",
    kernel: "fails-later",
    summary: describeLog,
    explanation:
      "The log holds data without its checksums. It would be replayed, and reading that data would then fail.",
    remedy: "repair",
  },
  "log-space-conflict": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ start, length }: { start: number; length: number }) =>
      `the log uses ${length} bytes at ${start}, which are not free for it`,
    explanation:
      "The log's blocks and its new data lie in space that was free at the last commit. Replaying this one would give the same space two owners, or put data where no data chunk is.",
    remedy: "zero-log",
  },
} satisfies ProblemFamily;
