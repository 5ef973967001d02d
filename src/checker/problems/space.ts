import { counted, formatSize } from "../../base/wording.ts";
import type { FieldMismatch, Mismatch, ProblemFamily } from "../problem-kind.ts";

interface Holding {
  readonly extent: string;
  readonly holder: string;
}

interface Start {
  readonly start: number;
}

interface Overlap extends Start {
  readonly previousEnd: number;
}

interface Stretch extends Start {
  readonly length: number;
}

interface Amount extends Start {
  readonly bytes: number;
}

function overlapOf(what: string): (facts: Overlap) => string {
  return ({ start, previousEnd }) =>
    `${what} starts at ${start}, and the one before ends at ${previousEnd}`;
}

/** Problems in the accounting of space: references, chunks, block groups, free space and quotas. */
export const spaceProblems = {
  "backref-missing": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ extent, holder, found, expected }: Holding & Mismatch) =>
      `${holder} holds ${extent}, and the extent tree records ${found} such references, expected ${expected}`,
    explanation:
      "Each pointer to a block or to data has a back reference in the extent tree. Without it, Linux may hand the space to something else while it is in use, and turns read-only when the pointer is removed.",
    remedy: "repair",
  },
  "backref-leaked": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ extent, holder, found, expected }: Holding & Mismatch) =>
      `the extent tree records ${found} references to ${extent} from ${holder}, which holds ${expected}`,
    explanation:
      "The extent tree names a holder that does not point at the extent. The space is never freed, and a balance fails on it. If a file is named, it may have lost that extent.",
    remedy: "repair",
  },
  "backref-mismatch": {
    severity: "error",
    kernel: "fails-later",
    summary: ({
      extent,
      holder,
      recordedHolder,
      field,
      found,
      expected,
    }: Holding & FieldMismatch & { recordedHolder: string }) =>
      `${holder} holds ${extent}, but the back reference${holder === recordedHolder ? "" : ` names ${recordedHolder}: it`} gives the ${field} ${found}, and the pointer ${expected}`,
    explanation:
      "A pointer and its back reference differ in one field, so one of the two has been altered. If it is the pointer, the file reads from the wrong place.",
    remedy: "repair",
  },
  "extent-ref-count": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) =>
      `the extent counts ${found} references, and lists ${expected}`,
    explanation:
      "An extent's count is the sum of its back references. With too low a count it is freed while in use; with too high a one, never.",
    remedy: "repair",
  },
  "extents-overlap": {
    severity: "error",
    kernel: "fails-later",
    summary: overlapOf("an extent"),
    explanation: "Two extents claim the same space, so freeing or writing one damages the other.",
    remedy: "repair",
  },
  "extent-placement": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ start, length, content }: Stretch & { content: string }) =>
      `the ${length} bytes at ${start} do not lie within a chunk for ${content}`,
    explanation:
      "Each extent lies inside one chunk of its own kind. Early versions of btrfs-convert broke this rule; otherwise the extent or the chunk is wrong.",
    remedy: "repair",
  },
  "block-crosses-stripe": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start }: Start) => `the tree block at ${start} crosses a 64 KiB stripe boundary`,
    explanation: "Early versions of btrfs-convert wrote such blocks. Scrub cannot verify them.",
    remedy: "repair",
  },
  "chunk-overlap": {
    severity: "error",
    kernel: "refuses-mount",
    summary: overlapOf("a chunk"),
    explanation:
      "Each logical address belongs to one chunk. A length or a key in the chunk tree is wrong.",
    remedy: "repair",
  },
  "chunk-device": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ devid, uuid }: { devid: bigint; uuid: string }) =>
      `a stripe lies on device ${devid} with UUID ${uuid}, which the chunk tree does not list`,
    explanation:
      "Each stripe of a chunk names its device by number and UUID, and there must be a device item to match.",
    remedy: "repair",
  },
  "system-chunk": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ start, fault }: Start & { fault: string }) =>
      `the system chunk at ${start} ${fault}`,
    explanation:
      "The chunk tree lies in system chunks, so the superblock has to repeat those for it to be found.",
    remedy: "repair",
  },
  "superblock-device-count": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found, expected }: Mismatch) =>
      `the superblock counts ${found} devices, and the chunk tree lists ${expected}`,
    explanation:
      "A crash while removing a device can leave this. Linux corrects it since version 5.19; older kernels refuse to mount.",
    remedy: "repair",
  },
  "superblock-total-bytes": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ found, expected }: Mismatch) =>
      `the superblock's total size is ${found}, and its devices add up to ${expected}`,
    explanation:
      "The total is the sum of the devices' sizes. Old kernels rounded the two differently when resizing.",
    remedy: "repair",
  },
  "superblock-bytes-used": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found, expected }: Mismatch) =>
      `the superblock counts ${found} bytes in use, and the extents add up to ${expected}`,
    explanation: "This total is kept for reporting only.",
    remedy: "repair",
  },
  "device-bytes-used": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ found, expected }: Mismatch) =>
      `the device counts ${found} bytes in chunks, and its stripes add up to ${expected}`,
    explanation: "With a wrong count, Linux misjudges how much room the device has for new chunks.",
    remedy: "repair",
  },
  "device-extent-missing": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ chunk, start }: Start & { chunk: number }) =>
      `the stripe of chunk ${chunk} at offset ${start} has no device extent`,
    explanation:
      "Device extents mark the parts of a device that chunks use. Without one, the space could be given to another chunk.",
    remedy: "repair",
  },
  "device-extent-orphan": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ chunk, start }: Start & { chunk: bigint }) =>
      `the device extent at offset ${start} names chunk ${chunk}, which has no stripe there`,
    explanation:
      "Each device extent belongs to one stripe of one chunk. This one is left over, or its key is wrong, or its chunk is lost.",
    remedy: "repair",
  },
  "device-extent-mismatch": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ field, found, expected }: FieldMismatch) =>
      `the device extent gives the ${field} ${found}, expected ${expected}`,
    explanation: "A device extent repeats the address of its chunk and the length of its stripe.",
    remedy: "repair",
  },
  "device-extent-past-end": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ end, size }: { end: number; size: bigint }) =>
      `the device extent ends at ${end}, and the device at ${size}`,
    explanation:
      "A chunk lies beyond the recorded size of its device. If the device really is large enough, only the recorded size is wrong.",
    remedy: {
      instead:
        "If the device or image is large enough to hold the extent, run `btrfs-doctor check --repair`. Otherwise make it so first, or copy the files out with `btrfs-doctor restore`.",
    },
  },
  "device-extents-overlap": {
    severity: "error",
    kernel: "refuses-mount",
    summary: overlapOf("a device extent"),
    explanation:
      "Two chunks use the same part of a device, so writing to one has damaged the other.",
    remedy: {
      instead:
        "No repair can give the space to both. Copy the files out with `btrfs-doctor restore`, which says which of them are intact.",
    },
  },
  "block-group-missing": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ start }: Start) => `the chunk at ${start} has no block group`,
    explanation: "Each chunk has a block group item, which counts how much of it is used.",
    remedy: "repair",
  },
  "block-group-orphan": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ start }: Start) => `the block group at ${start} has no chunk`,
    explanation: "The block group is left over, or its key is wrong, or its chunk is lost.",
    remedy: "repair",
  },
  "block-group-mismatch": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ field, found, expected }: FieldMismatch) =>
      `the block group gives the ${field} ${found}, and its chunk ${expected}`,
    explanation: "A block group repeats its chunk's length and flags.",
    remedy: "repair",
  },
  "block-group-used": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) =>
      `the block group counts ${found} bytes in use, and its extents add up to ${expected}`,
    explanation:
      "Linux deletes a block group whose count reaches zero, with all that is still in it.",
    remedy: "repair",
  },
  "free-space-in-use": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ start, bytes }: Amount) =>
      `${formatSize(bytes)} in use, the first at ${start}, are listed as free`,
    explanation:
      "Linux allocates from this list, and would write new data over old. Do not mount this filesystem for writing until it is repaired.",
    remedy: "repair",
  },
  "free-space-lost": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start, bytes }: Amount) =>
      `${formatSize(bytes)} of free space, the first at ${start}, are not listed as free`,
    explanation: "The space cannot be used until the free space tree is built anew.",
    remedy: "repair",
  },
  "free-space-count": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ found, expected }: Mismatch) =>
      `the block group counts ${found} free extents, and lists ${expected}`,
    explanation: "Linux cannot load the free space of a block group whose count is wrong.",
    remedy: "repair",
  },
  "free-space-stray": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ start, length }: Stretch) =>
      `the free space item for ${length} bytes at ${start} fits no block group`,
    explanation:
      "The item lies outside every block group, overlaps another, or is not of the form that its group uses.",
    remedy: "repair",
  },
  "free-space-leftover": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ groups }: { groups: number }) =>
      `the free space tree lists ${counted(groups, "temporary block group")} that mkfs has removed`,
    explanation:
      "Before version 6.16.1, mkfs.btrfs left these entries behind. They do no harm, and new kernels remove them when they mount the filesystem. `btrfs check` counts them as errors from that version on. So many filesystems have them that only `check -v` mentions them.",
    remedy: {
      instead: "Nothing needs doing. `btrfs-doctor check --init-extent-tree` removes them.",
    },
  },
  "free-space-info-missing": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ start }: Start) =>
      `the free space tree has no entry for the block group at ${start}`,
    explanation: "Linux turns read-only when it allocates or frees space in such a block group.",
    remedy: "repair",
  },
  "space-cache-mode": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ mode }: { mode: number }) =>
      `a free space cache's inode has mode ${mode.toString(8)}, expected 100600`,
    explanation:
      "Very old kernels wrote cache inodes without a mode, and current ones reject them.",
    remedy: "repair",
  },
  "quota-usage": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ group, field, found, expected }: FieldMismatch & { group: string }) =>
      `quota group ${group} counts ${found} ${field} bytes, expected ${expected}`,
    explanation:
      "Limits are enforced by these numbers, so a write may be refused too early or too late. No data is at risk.",
    remedy: "repair",
  },
  "quota-item-missing": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ item }: { item: string }) => `the quota tree lacks ${item}`,
    explanation: "Linux marks the quotas as inconsistent, and stops counting until a rescan.",
    remedy: "repair",
  },
  "quota-rescan-due": {
    severity: "note",
    kernel: "carries-on",
    summary: () => "the quota numbers are marked as out of date, and were not compared",
    explanation:
      "A rescan is under way or still to be started. Linux does this by itself after some operations on snapshots.",
    remedy: { instead: "Mount the filesystem and run `btrfs quota rescan`." },
  },
  "checksums-overlap": {
    severity: "error",
    kernel: "rejects-block",
    summary: overlapOf("a checksum item"),
    explanation:
      "Each sector has one checksum. With two, a write may update the one that a read does not use.",
    remedy: "repair",
  },
  "checksum-surplus": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start, length }: Stretch) =>
      `there are checksums for ${length} bytes at ${start}, where there is no data`,
    explanation: "They are left over from data that was freed, or a key is wrong.",
    remedy: "repair",
  },
  "checksum-preallocated": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start, length }: Stretch) =>
      `there are checksums for ${length} preallocated bytes at ${start}, which no file has written`,
    explanation:
      "Preallocated space reads as zeros and has no checksums. They are left over, or an extent that was written is marked as preallocated.",
    remedy: "repair",
  },
  "data-damaged": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ start, bytes, member }: Amount & { member?: string }) =>
      `${formatSize(bytes)} of data, the first at ${start}, fail their checksums or cannot be read, and no copy is good${member ? `; the md member that holds them is ${member}` : ""}`,
    explanation:
      "The content of these files has changed on the disk. Linux answers a read of those sectors with an error.",
    remedy: {
      instead:
        "Replace the files from a backup. `btrfs-doctor restore` copies out what is left of them and reports the bad ranges. `btrfs-doctor rescue fix-data-checksum` accepts the content as it now is.",
    },
  },
  "data-copy-damaged": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start, bytes }: Amount) =>
      `${formatSize(bytes)} of data, the first at ${start}, are bad on this device, and can be had from the others`,
    explanation: "Nothing is lost, but this data has less redundancy than it should.",
    remedy: "repair-data",
  },
  "parity-wrong": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start, bytes }: Amount) =>
      `the parity on this device does not match ${formatSize(bytes)} in use, the first at ${start}`,
    explanation:
      "If another device fails, these sectors cannot be rebuilt. A crash in the middle of a write leaves this. In a file without checksums, it may be the data that is wrong.",
    remedy: "repair-data",
  },
} satisfies ProblemFamily;
