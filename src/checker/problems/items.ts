import { describeField, type Mismatch, type ProblemFamily } from "../problem-kind.ts";
import { fileItemProblems } from "./file-items.ts";
import { spaceItemProblems } from "./space-items.ts";

/** Problems within one item. */
export const itemProblems = {
  "item-size": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: Mismatch) => `the item has ${found} bytes, expected ${expected}`,
    explanation:
      "Each type of item has a size that follows from its structure. This one has another, so its size or the type in its key is wrong, and it cannot be decoded.",
    remedy: "repair",
  },
  "record-overrun": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ part, needed, left }: { part: string; needed: number; left: number }) =>
      `${part} needs ${needed} bytes, and the item has ${left} left`,
    explanation:
      "Names, xattrs and back references are records that together fill their item exactly. These do not, most often because one length is wrong.",
    remedy: "repair",
  },
  "file-extent-type": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found }: { found: number }) =>
      `the extent has type ${found}, expected 0 (inline), 1 (regular) or 2 (preallocated)`,
    explanation: "A file extent's type says how to read the rest of it, and there are only three.",
    remedy: "repair",
  },
  "backref-type": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found }: { found: number }) =>
      `an inline back reference has type ${found}, expected 172, 176, 178, 182 or 184`,
    explanation:
      "The type of a back reference gives its size, so nothing after an unknown one can be read.",
    remedy: "repair",
  },
  "key-type-unknown": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found }: { found: number }) =>
      `the key has type ${found}, expected one that btrfs defines`,
    explanation:
      "No version of btrfs has items of this type, and the kernel passes over them. Most often a bit has flipped in the key of an ordinary item, which is then missed elsewhere.",
    remedy: "repair",
  },
  "key-misplaced": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found, tree }: { found: string; tree: string }) =>
      `an item of type ${found} does not belong in tree ${tree}`,
    explanation:
      "Each tree holds only certain types of item, and the kernel does not look for this one here. Most often a bit has flipped in the key of an ordinary item, which is then missed elsewhere.",
    remedy: "repair",
  },
  "key-invalid": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "An item's type says what the two numbers in its key mean. One of them has a value that it cannot have with this type.",
    remedy: "repair",
  },
  "item-generation": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "An item records the transaction that made or changed it, and that cannot lie in the future. Bad memory does this, and so did some old kernels and tools.",
    remedy: "repair",
  },
  "item-alignment": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "Space is handed out in whole sectors, so addresses, lengths and the offsets of extents are multiples of the sector size.",
    remedy: "repair",
  },
  "item-overlap": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "File extents, checksums, extents and device extents each cover a range that no other of their kind covers. This one starts before the previous one ends, so its key or the other's length is wrong.",
    remedy: "repair",
  },
  "item-overflow": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: "The item's start and length add up to more than 64 bits can hold.",
    remedy: "repair",
  },
  "root-drop-progress": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found }: Mismatch) =>
      `the objectid in drop_progress is ${found}, though drop_level is 0`,
    explanation:
      "While a subvolume is being deleted, its root item notes how far that has got, as a key in a node. Level 0 has no nodes. Newer kernels refuse the item, and older ones crash when they come to use it.",
    remedy: "repair",
  },
  "item-level": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: "A tree has at most eight levels, numbered from 0 at the leaves.",
    remedy: "repair",
  },
  "item-flags": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "An inode or a root item has a flag that Linux does not define. An unknown flag in the upper half of an inode's still allows a read-only mount.",
    remedy: "repair",
  },
  "item-value": {
    severity: "warning",
    kernel: "carries-on",
    summary: describeField,
    explanation:
      "A field holds a value that btrfs never writes there. The kernel does not test it when it reads the block.",
    remedy: "repair",
  },
  ...fileItemProblems,
  ...spaceItemProblems,
} satisfies ProblemFamily;
