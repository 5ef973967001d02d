import {
  describeField,
  type FieldMismatch,
  type Mismatch,
  type ProblemFamily,
} from "../problem-kind.ts";

/** Problems within one inode, name or file extent. */
export const fileItemProblems = {
  "inode-mode": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: { found: number; expected: number | string }) =>
      `the mode is ${octal(found)}, expected ${octal(expected)}`,
    explanation:
      "A mode holds one of seven file types and twelve permission bits, and nothing else. Some old kernels gave the inodes of the free space cache a mode of 0.",
    remedy: "repair",
  },
  "directory-nlink": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "A directory has one name, and btrfs does not count its subdirectories as links. So its link count is 1, or 0 while it is being deleted.",
    remedy: "repair",
  },
  "symlink-flags": {
    severity: "warning",
    kernel: "carries-on",
    summary: describeField,
    explanation:
      "The symlink is marked immutable or append-only. No command sets or clears these flags on a symlink, so it cannot be removed or renamed.",
    remedy: "repair",
  },
  "inode-cache": {
    severity: "warning",
    kernel: "carries-on",
    summary: () => "the subvolume has an inode number cache, which Linux no longer uses",
    explanation:
      "The mount option inode_cache was removed in Linux 5.11. The hidden files that it left take up space, and newer kernels may reject the back references of their data.",
    remedy: "repair",
  },
  "item-without-inode": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: FieldMismatch) =>
      `the item is of inode ${found}, and follows one of inode ${expected}`,
    explanation:
      "The items of an inode lie together, and its INODE_ITEM comes first. Either that item is gone, or this one's key has the wrong inode number.",
    remedy: "repair",
  },
  "entry-invalid": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "A directory entry has the type of a file, carries no data, and leads to an inode or a subvolume. An xattr has a type of its own and leads nowhere.",
    remedy: "repair",
  },
  "name-length": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: "The name of a file, a subvolume or an xattr has 1 to 255 bytes.",
    remedy: "repair",
  },
  "name-illegal": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) => `the item holds ${found}, expected ${expected}`,
    explanation:
      "A name cannot hold a slash or a zero byte, or be one or two dots. No path leads to such a file, and listing its directory may fail.",
    remedy: "repair",
  },
  "name-hash": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "The key of a DIR_ITEM or an XATTR_ITEM holds the hash of its name, which is how a lookup finds it. Either the name or the key has changed.",
    remedy: "repair",
  },
  "extref-hash": {
    severity: "error",
    kernel: "fails-later",
    summary: describeField,
    explanation:
      "The key of an INODE_EXTREF holds a hash of the parent directory and the name. With another, the kernel cannot find the link to remove or rename it.",
    remedy: "repair",
  },
  "name-repeated": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) => `the item holds ${found}, expected ${expected}`,
    explanation:
      "A directory has two entries of one name, or a file has two such xattrs. A lookup only ever finds the first.",
    remedy: "repair",
  },
  "record-surplus": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) =>
      `the item has ${found} bytes, expected ${expected} for its one name`,
    explanation:
      "A DIR_INDEX, a ROOT_REF and a ROOT_BACKREF hold exactly one name. The kernel does not see those after the first.",
    remedy: "repair",
  },
  "file-extent-encoding": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "File data is stored plain, or compressed with zlib, LZO or zstd. Linux knows no other method, and no encryption.",
    remedy: "repair",
  },
  "file-extent-range": {
    severity: "error",
    kernel: "fails-later",
    summary: describeField,
    explanation:
      "A file extent takes a part of an extent on disk, and that part must be within it and not empty. A compressed extent holds at most 128 KiB, and an inline one a sector. Reading past these limits gives errors or another file's bytes.",
    remedy: "repair",
  },
  "inline-extent-size": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "An inline extent that is not compressed states its length in ram_bytes, which must be the number of bytes that the item holds.",
    remedy: "repair",
  },
} satisfies ProblemFamily;

function octal(mode: number | string): string {
  return typeof mode === "number" ? `0o${mode.toString(8)}` : mode;
}
