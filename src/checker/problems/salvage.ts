import { counted } from "../../base/wording.ts";
import type { ProblemFamily } from "../problem-kind.ts";

/** Damage that keeps the filesystem from opening in the ordinary way. */
export const salvageProblems = {
  "superblocks-lost": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name }: { name: string }) =>
      `${name} has no superblock left, and was recognised by what it holds`,
    explanation:
      "Every copy of the superblock on this device is overwritten or unreadable. What they said was taken from another device, or worked out from the tree blocks that a scan found. In that case the label is gone.",
    remedy: "repair",
  },
  "device-unrecognised": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ name }: { name: string }) =>
      `${name} has no superblock and holds nothing of a missing device, so it is left out`,
    explanation:
      "The filesystem lacks a device, and one that was given has no superblock. None of the blocks or data that the missing device should hold were found on it.",
    remedy: { instead: "Make sure that it is the right device, and name the right one if not." },
  },
  "chunk-map-lost": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ chunks }: { chunks: number }) =>
      `the chunk tree is lost or incomplete; other records gave a map of ${counted(chunks, "chunk")}`,
    explanation:
      'Linux reports this as "failed to read chunk root". The chunk tree maps the filesystem\'s addresses to places on the devices. The same facts are in older chunk leaves, in the device extents and block groups, and in where the blocks and the data are found.',
    remedy: "repair",
  },
  "chunk-guessed": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ chunks }: { chunks: number }) =>
      `the bounds or the stripes of ${counted(chunks, "chunk")} could not be proven`,
    explanation:
      "No record of these chunks is left, and the checksums of what they hold do not settle everything about them. Data that has checksums is still verified when it is read. Data that has none may be taken from the wrong place.",
    remedy: {
      instead: "Copy the files out with `btrfs-doctor restore`, and make a new filesystem.",
    },
  },
} satisfies ProblemFamily;
