import type { Mismatch, ProblemFamily } from "../problem-kind.ts";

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
} satisfies ProblemFamily;
