import { describeField, type ProblemFamily } from "../problem-kind.ts";

const IN_MEMORY =
  "btrfs-doctor reads the filesystem with the right value, and a repair writes that to the disk.";

/** Faults under a valid checksum whose right value is known, and is put in their place in memory. */
export const mendedProblems = {
  "header-wrong": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: `One field in a block's header disagrees with the pointer to the block, with the extent tree or with what the block holds, and all else says that it is the right block. A wrong generation makes Linux report "parent transid verify failed". ${IN_MEMORY}`,
    remedy: "repair",
  },
  "pointer-wrong": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: `A node or a root item says where a block is, how old it is and what it starts with. One of these is wrong, as the block itself and the extent tree show. ${IN_MEMORY}`,
    remedy: "repair",
  },
  "slot-wrong": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: `A leaf packs its items without gaps and in the order of their keys, so the neighbours of an item tell where it lies and how long it is. ${IN_MEMORY}`,
    remedy: "repair",
  },
  "key-wrong": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: `A key is out of order, or does not suit its item or its tree. The neighbouring keys, the item's content and the items that refer to it tell the right one. This is the classic sign of bad memory. ${IN_MEMORY}`,
    remedy: "repair",
  },
  "length-wrong": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation: `A length, a count or a type within an item says how to read the rest of it. With the value on the disk the item makes no sense, and with just one other value it does. ${IN_MEMORY}`,
    remedy: "repair",
  },
  "mapping-wrong": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeField,
    explanation: `A chunk item, a device item or the superblock's copy of a system chunk is outvoted by the device extents, the block group, the device's own superblock or the checksums of what lies there. ${IN_MEMORY}`,
    remedy: "repair",
  },
  "item-rebuilt": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ item, source }: { item: string; source: string }) =>
      `${item} is missing, and can be made again from ${source}`,
    explanation:
      "The item that leads to a tree or a device is gone, but what it led to is still there. btrfs-doctor reads the filesystem as if it had the item, and a repair writes it to the disk. Unless an older copy of a subvolume's item survives, the subvolume loses its creation time and its parent's UUID, and is read-only only if it was received.",
    remedy: "repair",
  },
} satisfies ProblemFamily;
