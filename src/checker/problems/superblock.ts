import { counted } from "../../base/wording.ts";
import { describeField, type ProblemFamily } from "../problem-kind.ts";

interface Feature {
  readonly feature: string;
}

/** Problems in a superblock's own fields, and formats other than that of mainline Linux. */
export const superblockProblems = {
  "superblock-field": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeField,
    explanation:
      "The superblock's checksum is right, but a field holds a value that no filesystem can have. It was wrong when it was written, by bad memory or by a tool.",
    remedy: "repair",
  },
  "superblock-error-flag": {
    severity: "error",
    kernel: "fails-later",
    summary: () => "the superblock has the flag ERROR",
    explanation:
      "Old kernels set this flag when they met an error. While it is set, Linux starts no transaction, so nothing can be written.",
    remedy: "repair",
  },
  "log-on-seed": {
    severity: "error",
    kernel: "refuses-mount",
    summary: () => "the filesystem is a seed, and has a log that awaits replay",
    explanation:
      "A mount must write to replay the log, and a seed is never written to. It was made a seed after a crash, without a mount in between. The option `rescue=nologreplay` mounts it without the log.",
    remedy: "zero-log",
  },
  "system-chunk-array": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ fault }: { fault: string }) =>
      `the superblock's list of system chunks is wrong: ${fault}`,
    explanation:
      "The superblock carries the chunks that hold the chunk tree, since nothing else can be read without them. They must be whole and valid system chunks.",
    remedy: "repair",
  },
  "feature-unknown": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ feature }: Feature) => `the filesystem uses ${feature}, which is not supported`,
    explanation:
      "The superblock announces a feature that a reader must understand. Either the format is newer than this tool, and other findings may be false, or the bit was flipped.",
    remedy: {
      instead:
        "If a newer kernel wrote it, use the tools of that kernel. `btrfs-doctor restore` still copies out what it can read.",
    },
  },
  "feature-unknown-compatible": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ feature }: Feature) => `${feature} is set, and has no known meaning`,
    explanation:
      "The superblock announces an unknown feature that does not hinder reading. The kernel ignores a compat bit; with a compat_ro bit it mounts read-only, and no other way.",
    remedy: {
      instead:
        "If a newer kernel wrote it, use the tools of that kernel. `btrfs-doctor restore` still copies out what it can read.",
    },
  },
  "feature-experimental": {
    severity: "note",
    kernel: "refuses-mount",
    summary: ({ feature }: Feature) => `the filesystem uses the experimental feature ${feature}`,
    explanation:
      "Only kernels that were built with experimental features mount this filesystem. The format may still change, and btrfs-doctor does not follow all of it, so the check ends by saying what it left out.",
    remedy: { instead: "Use the kernel and the btrfs-progs that made the filesystem." },
  },
  "feature-stray": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ feature }: Feature) =>
      `the superblock has the feature ${feature}, and the filesystem shows no sign of it`,
    explanation:
      "The trees and chunks that come with this feature are not there, so its bit was flipped, most likely by bad memory. The filesystem is read as an ordinary one.",
    remedy: "repair",
  },
  "feature-missing": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ feature }: Feature) =>
      `the item needs the feature ${feature}, which the superblock lacks`,
    explanation:
      "Some items exist only on filesystems with a certain feature. Either the item's type or the superblock's feature bits have changed.",
    remedy: "repair",
  },
  "conversion-unfinished": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ feature }: Feature) => `the superblock has the flag ${feature}`,
    explanation:
      "btrfstune was interrupted while it changed the UUID, the checksum type or the place of the block groups. Part of the filesystem is in the old form and part in the new.",
    remedy: { instead: "Run the same btrfstune command again to finish the change." },
  },
  "vendor-mark": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ vendor, mark, count }: { vendor: string; mark: string; count: number }) =>
      `it has ${counted(count, mark)} that only ${vendor}'s kernel knows`,
    explanation:
      "A flag, a key type or a tree here is unknown to mainline Linux, and is one that a vendor's kernel uses. A vendor's filesystem has many such marks, so a lone one is more likely a flipped bit.",
    remedy: "repair",
  },
  "vendor-format": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ vendor, count }: { vendor: string; count: number }) =>
      `the filesystem is in ${vendor}'s own format, as ${counted(count, "mark")} show`,
    explanation:
      "A vendor's kernel wrote this filesystem, with flags, items and trees that mainline Linux refuses. That is not damage, and the files read normally. btrfs-doctor never writes to it.",
    remedy: {
      instead:
        "Mount it with the vendor's own system, or copy the files out with `btrfs-doctor restore`.",
    },
  },
} satisfies ProblemFamily;
