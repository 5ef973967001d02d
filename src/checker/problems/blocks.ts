import { describeField, type Mismatch, type ProblemFamily } from "../problem-kind.ts";
import { superblockProblems } from "./superblock.ts";

/** Problems in the structure of one tree block, or of a superblock. */
export const blockProblems = {
  ...superblockProblems,
  "block-item-count": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: Mismatch) => `it claims ${found} items, expected ${expected}`,
    explanation:
      "A block's header counts its items. There cannot be more than fit, and a node or a tree that every filesystem needs is never empty.",
    remedy: "repair",
  },
  "block-not-written": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: Mismatch) =>
      `the header's flags are ${found}, expected ${expected}, with WRITTEN`,
    explanation:
      "Every tree block gets the WRITTEN flag on its way to the disk. Without it, the kernel would take the block for one that it may still change in place.",
    remedy: "repair",
  },
  "block-generation": {
    severity: "error",
    kernel: "fails-later",
    summary: describeField,
    explanation:
      "No block is newer than the transaction after the superblock's. Either the number is wrong, or the superblock is an old one and later writes have reused the space.",
    remedy: "repair",
  },
  "key-order": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ previous, next }: { previous: string; next: string }) =>
      `the key does not lie between its neighbours, ${previous} and ${next}`,
    explanation:
      "The keys of a block are in strictly rising order, or a search could not find them. One key out of order under a valid checksum is the classic sign of bad memory.",
    remedy: "repair",
  },
  "item-position": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: Mismatch) =>
      `the item's data ends at byte ${found}, expected ${expected}`,
    explanation:
      "Item data is packed without gaps from the end of a leaf towards its table of slots. This slot's offset or size does not fit that.",
    remedy: "repair",
  },
  "child-address": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found }: { found: bigint }) =>
      `it points at address ${found}, expected a multiple of the sector size above 0`,
    explanation: "Each slot of a node holds the address of a block, and blocks start on a sector.",
    remedy: "repair",
  },
} satisfies ProblemFamily;
