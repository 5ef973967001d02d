import { formatCount, formatSize } from "../../base/wording.ts";
import type { ProblemFamily } from "../problem-kind.ts";

interface Side {
  readonly names: string;
  readonly generation: number;
}

interface Signature {
  readonly name: string;
  /** "an XFS filesystem" */
  readonly format: string;
}

/** Where btrfs lies on a disk, in the sectors of its table. */
interface Extent {
  readonly disk: string;
  readonly start: number;
  readonly sectors: number;
}

interface Overwriting {
  readonly name: string;
  readonly isZeros: boolean;
  /** The last byte that is known to be overwritten, and the first that is known to be intact. */
  readonly least: number;
  readonly most: number | undefined;
}

function describeSides(sides: readonly Side[]): string {
  return sides
    .map(({ names, generation }) => `${names} to generation ${generation}`)
    .join(", and ");
}

function describeExtent({ start, sectors }: Extent): string {
  return `starts at sector ${start} and takes ${sectors} sectors`;
}

function describeReach({ least, most }: Overwriting): string {
  const [low, high] = [formatSize(least), most && formatSize(most)];
  if (low === high) return low;
  return high ? `at least ${low} and at most ${high}` : `at least ${low}`;
}

const COPY_OUT = "Copy the files out with `btrfs-doctor restore`.";

/** What befalls a disk as a whole. A check names these first, with their consequences under them. */
export const accidentProblems = {
  "split-brain": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ sides }: { sides: readonly Side[] }) =>
      `the mirror is split: its sides were mounted apart, and each went on alone, ${describeSides(sides)}`,
    explanation:
      "Each side was mounted with the option degraded and written to, so each holds work that the other lacks. Linux does not notice. Mounted together, it takes blocks from either, and ruins both. btrfs-doctor reads one side at a time, and the newest unless told otherwise.",
    remedy: {
      instead:
        "Do not mount the sides together. Restore each by itself, and merge the results. Then give up the older side in a repair; or erase the side that you do not want with `wipefs -a`, mount the other with `-o degraded`, and run `btrfs replace`.",
    },
  },
  "foreign-format": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, format, isShared }: Signature & { isShared: boolean }) =>
      isShared
        ? `btrfs shares ${name} with ${format}, and each writes over the other`
        : `there is now ${format} on ${name}, and this filesystem is only what is left from before`,
    explanation:
      "The device was formatted or partitioned, or a conversion to btrfs was rolled back or broke off. What is left of btrfs lies in what the new owner takes for free space, so any write to either may destroy part of the other.",
    remedy: {
      instead:
        "If the new owner holds your files, mount that, and leave btrfs alone. If it was made by mistake, mount neither, and copy the files out with `btrfs-doctor restore`.",
    },
  },
  "stray-signature": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ name, format, offset }: Signature & { offset: number }) =>
      `the signature of ${format} is left at byte ${offset} of ${name}, with nothing behind it`,
    explanation:
      "Programs that tell a device by its signature see two. So mount may not find it by its UUID or label, or may try the wrong type.",
    remedy: { instead: "Erase that one signature with `wipefs -o`, which leaves btrfs as it is." },
  },
  "formatted-over": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, uuid }: { name: string; uuid: string }) =>
      `this filesystem is young and nearly empty, and ${name} still holds blocks of an earlier btrfs, ${uuid}`,
    explanation:
      "mkfs.btrfs writes only a few megabytes. Unless it discarded the device, as it does on an SSD, nearly all of the earlier filesystem is still there, until new files take its space.",
    remedy: {
      instead:
        "If you want the earlier files, write nothing more to the device, and restore them by that UUID.",
    },
  },
  "start-overwritten": {
    severity: "error",
    kernel: "refuses-mount",
    summary: (facts: Overwriting) =>
      `the filesystem's start is overwritten${facts.isZeros ? " with zeros" : ""}, for ${describeReach(facts)} (on ${facts.name})`,
    explanation:
      "Something was written straight to the device, most often by dd or by a program that makes installer sticks. The data that lay there is gone, unless a mirror has it. A check verifies that data without being asked.",
    remedy: "repair",
  },
  "partition-short": {
    severity: "error",
    kernel: "refuses-mount",
    summary: (facts: Extent & { number: number; listed: number; container?: string }) =>
      `partition ${facts.number} of ${facts.disk} is too short: it has ${facts.listed} sectors, and ${facts.container ?? "btrfs"} ${describeExtent(facts)}`,
    explanation:
      "The partition was made smaller in the table without shrinking the filesystem first. btrfs-doctor reads on past its end, where checksums prove the bytes.",
    remedy: {
      instead: `${COPY_OUT} Then give the partition that size again, with the same start, and keep its signature if fdisk asks.`,
    },
  },
  "partition-misplaced": {
    severity: "error",
    kernel: "refuses-mount",
    summary: (facts: Extent) =>
      facts.start < 0
        ? `btrfs starts ${-facts.start} sectors before ${facts.disk} does; a check of the whole disk gives the right start and size`
        : `no partition of ${facts.disk} starts where btrfs does: it ${describeExtent(facts)}`,
    explanation:
      "The partition was deleted or made anew in another place, or another table was written over the disk's own. Linux looks for a filesystem only where a partition starts.",
    remedy: {
      instead: `${COPY_OUT} Then make a partition with that start and size, and keep its signature if fdisk asks.`,
    },
  },
  "partition-table-lost": {
    severity: "note",
    kernel: "refuses-mount",
    summary: (facts: Extent) =>
      `there is no usable partition table on ${facts.disk}; btrfs ${describeExtent(facts)}`,
    explanation:
      "The filesystem was found by the backup GPT at the end of the disk, or by a search.",
    remedy: {
      instead:
        "To mount it, make a partition with that start and size, and keep its signature if fdisk asks.",
    },
  },
  "partition-table-stale": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ disk }: { disk: string }) =>
      `an earlier GPT is left on ${disk}, under the table that Linux uses`,
    explanation:
      "A new partition table was written without erasing the GPT before it. Linux reads a GPT only if the first sector says that there is one, and btrfs-doctor follows Linux.",
    remedy: { instead: "Nothing needs doing, unless you want the files that it leads to." },
  },
  "partition-half-moved": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ name, seam, shift }: { name: string; seam: number; shift: number }) =>
      `a move of ${name} stopped halfway: from ${formatSize(seam)} on, btrfs lies ${formatSize(shift)} (${formatCount(shift)} bytes) further along the disk than its start does`,
    explanation:
      "A partition editor was moving the filesystem, and was cut off. All of it is still there, in two pieces. btrfs-doctor finds the seam between them by checksums, and reads them as one.",
    remedy: {
      instead: `Do not mount it, and do not start the move again. ${COPY_OUT} Then make a new filesystem.`,
    },
  },
  "two-writers": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ generation }: { generation: number }) =>
      `two systems had it mounted at once: each wrote a generation ${generation} of its own, over blocks that the other was using`,
    explanation:
      "One system was hibernated, suspended or in a virtual machine while another mounted the disk. Each took the same space for free, and went on from the same commit. Neither state is whole, so files come from whichever blocks fit together.",
    remedy: "repair",
  },
} satisfies ProblemFamily;
