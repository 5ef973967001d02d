import { displayName } from "../../base/wording.ts";
import type { Mismatch, ProblemFamily } from "../problem-kind.ts";

interface Named {
  readonly name: Uint8Array;
  readonly directory: number;
}

interface AtOffset {
  readonly offset: number;
}

function entry({ name, directory }: Named): string {
  return `the name "${displayName(name)}" in directory ${directory}`;
}

/** Problems between the items of one subvolume: its inodes and names. */
export const fileProblems = {
  "inode-missing": {
    severity: "error",
    kernel: "rejects-block",
    summary: () => "the inode has no INODE_ITEM",
    explanation:
      "The item with a file's type, size, owner and times is gone, while other items of the file are still there. Its content can be restored; owner, permissions and times cannot.",
    remedy: "repair",
  },
  "inode-nlink": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) => `the link count is ${found}, expected ${expected}`,
    explanation:
      "An inode has one link for each of its names. With too few, deleting one name deletes the file under the others; with too many, its space is never freed.",
    remedy: "repair",
  },
  "inode-nameless": {
    severity: "error",
    kernel: "carries-on",
    summary: ({ nlink }: { nlink: number }) =>
      `the inode has a link count of ${nlink}, and no name`,
    explanation:
      "No directory holds this inode, so a mount cannot reach it or anything below it. Restore and repair put it in lost+found.",
    remedy: "repair",
  },
  "inode-nbytes": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found, expected }: Mismatch) =>
      `the inode claims ${found} bytes of extents, expected ${expected}`,
    explanation:
      "An inode records how much space its extents take. A wrong number shows in du, and does no harm to the content.",
    remedy: "repair",
  },
  "symlink-not-inline": {
    severity: "error",
    kernel: "rejects-block",
    summary: () => "the symlink has an extent that is not inline",
    explanation:
      "A symlink keeps its target in its leaf, and newer kernels refuse any other. Old versions of btrfs-convert put long targets in extents. Or else it is a file whose type has changed.",
    remedy: "repair",
  },
  "inode-mode-items": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ mode, items }: { mode: number; items: string }) =>
      `the inode has ${items}, which its mode ${mode.toString(8)} does not allow`,
    explanation:
      "Only a directory has entries, and only a file or a symlink has content. Most likely the type in the mode is wrong.",
    remedy: "repair",
  },
  "inode-extent-overlap": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ offset }: AtOffset) =>
      `the extent at file offset ${offset} overlaps the one before`,
    explanation:
      "Each byte of a file belongs to one extent. Where two claim it, a read may return either.",
    remedy: "repair",
  },
  "inode-hole-missing": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ offset }: AtOffset) => `nothing covers the file at offset ${offset}`,
    explanation:
      "On a filesystem without the NO_HOLES feature, even a hole has an extent item. Old kernels sometimes left one out; otherwise an extent is lost, and the range reads as zeros.",
    remedy: "repair",
  },
  "orphan-missing": {
    severity: "warning",
    kernel: "carries-on",
    summary: () => "the inode has no links, and no orphan item",
    explanation:
      "An inode that is deleted while open gets an orphan item, so that the next mount frees it. Without one, its space is never freed.",
    remedy: "repair",
  },
  "directory-size": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found, expected }: Mismatch) =>
      `the directory's size is ${found}, expected ${expected}`,
    explanation:
      "A directory's size is twice the sum of its names' lengths. With a wrong size it cannot be removed when empty, or can when it is not.",
    remedy: "repair",
  },
  "directory-hard-link": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ names }: { names: number }) => `the directory has ${names} names`,
    explanation:
      "A directory has exactly one name. With more, the tree of folders is no longer a tree.",
    remedy: "repair",
  },
  "directory-loop": {
    severity: "error",
    kernel: "fails-later",
    summary: () => "the directory lies inside itself",
    explanation:
      "Following its parents leads back to it and never to the top, so a mount cannot reach anything in the loop.",
    remedy: "repair",
  },
  "subvolume-top": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ fault }: { fault: string }) => `the subvolume's top inode ${fault}`,
    explanation:
      'Inode 256 of each subvolume is a directory, whose only reference is to itself, under the name "..".',
    remedy: "repair",
  },
  "name-incomplete": {
    severity: "error",
    kernel: "fails-later",
    summary: (facts: Named & { lacks: string }) => `${entry(facts)} lacks its ${facts.lacks}`,
    explanation:
      "Each name is stored three times: a DIR_ITEM to look it up, a DIR_INDEX to list it, and an INODE_REF to lead back from the file. With one gone or altered, the file cannot be opened, listed or deleted.",
    remedy: "repair",
  },
  "name-dangling": {
    severity: "error",
    kernel: "fails-later",
    summary: (facts: Named & { target: number }) =>
      `${entry(facts)} leads to inode ${facts.target}, which does not exist`,
    explanation: "Either the entry names the wrong inode, or all the items of the file are lost.",
    remedy: "repair",
  },
  "name-duplicate": {
    severity: "error",
    kernel: "fails-later",
    summary: (facts: Named) => `${entry(facts)} is stated more than once`,
    explanation: "A directory lists the same name under two indexes, or a file claims it twice.",
    remedy: "repair",
  },
  "name-index": {
    severity: "error",
    kernel: "fails-later",
    summary: (facts: Named & Mismatch) =>
      `${entry(facts)} has index ${facts.found} in its INODE_REF, and ${facts.expected} in its DIR_INDEX`,
    explanation:
      "A file's reference says under which index its directory lists it. When the two differ, deleting or renaming the file fails.",
    remedy: "repair",
  },
  "name-type": {
    severity: "error",
    kernel: "fails-later",
    summary: (facts: Named & Mismatch) =>
      `${entry(facts)} states file type ${facts.found}, expected ${facts.expected}`,
    explanation:
      "A directory entry repeats the type of its file. Linux refuses to open a file whose mode says otherwise.",
    remedy: "repair",
  },
  "checksum-missing": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ offset }: AtOffset) => `the extent at file offset ${offset} lacks checksums`,
    explanation:
      "Linux answers a read of data that should have checksums and has none with an error. The data may well be right, but nothing can prove it.",
    remedy: "repair",
  },
  "checksum-unwanted": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ offset }: AtOffset) =>
      `the extent at file offset ${offset} has checksums, though the inode is marked NODATASUM`,
    explanation:
      "Linux neither verifies nor updates the checksums of such a file. Most likely the flag is wrong.",
    remedy: "repair",
  },
  "compressed-without-checksum": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ offset }: AtOffset) =>
      `the extent at file offset ${offset} is compressed, though the inode is marked NODATASUM`,
    explanation:
      "Some old kernels compressed files that have no checksums. Damage in such an extent cannot be told from good data, and spoils all of it.",
    remedy: "repair",
  },
} satisfies ProblemFamily;
