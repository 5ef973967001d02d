import { describeField, type ProblemFamily } from "../problem-kind.ts";

/** Problems within one of the items that keep the books: extents, chunks, devices and quotas. */
export const spaceItemProblems = {
  "extent-kind": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "An extent is either file data or a tree block. A METADATA_ITEM is always a tree block, and only a tree block can have the FULL_BACKREF flag.",
    remedy: "repair",
  },
  "extent-inline-refs": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "An extent item counts all references to its extent. The count is never 0, and never less than the references that the item itself lists.",
    remedy: "repair",
  },
  "backref-kind": {
    severity: "error",
    kernel: "fails-later",
    summary: describeField,
    explanation:
      "Tree blocks and file data each have their own types of back reference, and only simple quotas record an owner. The kernel turns read-only when it has to update this one.",
    remedy: "repair",
  },
  "backref-invalid": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "A back reference to file data names a tree that can hold files and an inode in it, and stands for at least one pointer.",
    remedy: "repair",
  },
  "backref-order": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "Inline back references are sorted by rising type, and within a type by falling root, parent or hash. Some versions of btrfs-progs wrote them in another order.",
    remedy: "repair",
  },
  "backref-hash": {
    severity: "error",
    kernel: "fails-later",
    summary: describeField,
    explanation:
      "The key of an EXTENT_DATA_REF holds a hash of its root, inode and offset. With another, the kernel cannot find the reference, and turns read-only when the data is freed.",
    remedy: "repair",
  },
  "chunk-invalid": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeField,
    explanation:
      "A chunk maps a range of addresses to the devices. It has one kind of content, one profile, the number of stripes that the profile needs, and a range of its own.",
    remedy: "repair",
  },
  "block-group-invalid": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "A block group has one kind of content and one profile, and cannot use more space than it has.",
    remedy: "repair",
  },
  "device-item-invalid": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeField,
    explanation:
      "A device's item carries the same id as its key, and no more of the device is in use than there is.",
    remedy: "repair",
  },
  "device-extent-invalid": {
    severity: "error",
    kernel: "rejects-block",
    summary: describeField,
    explanation:
      "A device extent gives a part of a device to a chunk. It is not empty, and names the chunk tree by two fixed ids.",
    remedy: "repair",
  },
  "free-space-item": {
    severity: "error",
    kernel: "fails-later",
    summary: describeField,
    explanation:
      "The free space tree lists whole sectors, each at most once, as ranges or as bitmaps with a bit per sector. With a wrong entry the kernel may hand out space that is in use.",
    remedy: "repair",
  },
  "quota-item": {
    severity: "warning",
    kernel: "carries-on",
    summary: describeField,
    explanation:
      "An item of the quota tree has a key, a version or a flag that no kernel writes. The kernel may ignore it or switch quotas off. No file is affected.",
    remedy: "repair",
  },
  "quota-rescan-impossible": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ quotas }: { quotas: "simple" | "off" }) =>
      `a quota rescan is marked as running, though quotas are ${quotas}`,
    explanation:
      "A mount takes the rescan up again, which only full quotas can do, and so fails or hangs. Switching quotas off or to simple ones during a rescan can leave the mark behind. No file is affected.",
    remedy: "repair",
  },
  "uuid-item": {
    severity: "warning",
    kernel: "carries-on",
    summary: describeField,
    explanation:
      "The UUID tree leads from a UUID to subvolumes, for send and receive. This entry is not the id of a subvolume. No file is affected.",
    remedy: "repair",
  },
} satisfies ProblemFamily;
