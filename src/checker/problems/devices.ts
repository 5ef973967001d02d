import { counted, displayName, formatSize } from "../../base/wording.ts";
import type { FieldMismatch, Mismatch, ProblemFamily } from "../problem-kind.ts";

interface ChunkCounts {
  readonly chunks: number;
  readonly unreadable: number;
}

interface BadSuperblock {
  readonly offset: number;
  readonly state: string;
}

interface OldSuperblock {
  readonly offset: number;
  readonly generation: number;
  readonly current: number;
}

interface LostBlock {
  readonly copies: string;
  readonly held: string;
}

interface WrongBytes {
  readonly what: "data" | "metadata";
  readonly start: number;
  readonly bytes: number;
  /** Empty if the wrong bytes were rebuilt from parity. */
  readonly members: readonly string[];
}

type Counters = Readonly<Record<string, bigint>>;

function describeChunks({ chunks, unreadable }: ChunkCounts): string {
  if (chunks === 0) return "no chunk is affected";
  const outcome =
    unreadable === 0
      ? "all can be read without it"
      : `${unreadable} cannot be read in full without it`;
  return `of ${counted(chunks, "chunk")} affected, ${outcome}`;
}

function describeBad({ offset, state }: BadSuperblock): string {
  return `the superblock at ${formatSize(offset)} ${state}`;
}

function describeOld({ offset, generation, current }: OldSuperblock): string {
  return `the superblock at ${formatSize(offset)} is of generation ${generation}, and the newest of ${current}`;
}

function describeCounters(counters: Counters): string {
  const counts = Object.entries(counters).filter(([, count]) => count > 0n);
  const parts = counts.map(([name, count]) => `${count} ${name.replace("Errors", "")}`);
  return `the kernel has counted errors on it: ${parts.join(", ")}`;
}

/** Problems of whole devices, their superblocks, and the copies that they hold. */
export const deviceProblems = {
  "device-missing": {
    severity: "error",
    kernel: "refuses-mount",
    summary: (facts: ChunkCounts & { uuid: string }) =>
      `the device with UUID ${facts.uuid} is missing; ${describeChunks(facts)}`,
    explanation:
      "The filesystem spans a device that was not given. btrfs-doctor looks only at the devices on its command line. Linux mounts without it only with the option degraded, and only if every chunk can be read.",
    remedy: {
      instead:
        "If you have the device, give it along with the others. If it is gone, copy the files out with `btrfs-doctor restore`; where every chunk is readable you can then mount with `-o degraded` and run `btrfs replace`. If other damage keeps it from mounting, `btrfs-doctor check --repair --degraded` repairs what is left.",
    },
  },
  "replacement-missing": {
    severity: "error",
    kernel: "refuses-mount",
    summary: () => "a device is being replaced, and the new one is missing",
    explanation:
      "`btrfs replace` was under way when the filesystem was last used. The old device keeps all its data until the replacement is complete, so nothing is lost.",
    remedy: {
      instead:
        "If you have the new device, give it along with the others. If it is gone, mount with `-o degraded` and run `btrfs replace cancel`.",
    },
  },
  "replacement-source": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ source }: { source: bigint }) =>
      `device ${source} is recorded as being replaced, and the filesystem has no such device`,
    explanation:
      "The record of the last `btrfs replace` is damaged, in its state or in its source. A mount would take the replacement up again, and cannot. A repair records it as cancelled. No file is affected.",
    remedy: "repair",
  },
  "device-stale": {
    severity: "error",
    kernel: "fails-later",
    summary: (facts: ChunkCounts & { generation: number; current: number }) =>
      facts.generation < facts.current
        ? `the device stopped at generation ${facts.generation}, and the others went on to ${facts.current}; ${describeChunks(facts)}`
        : `the device and the others each wrote their own generation ${facts.generation}; ${describeChunks(facts)}`,
    explanation:
      "The device dropped out for a while and missed writes. Where there are checksums, its old content is noticed; in files without them, Linux may return it as if it were current.",
    remedy: "repair",
  },
  "array-member-wrong": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ what, start, bytes, members }: WrongBytes) =>
      `a member of the array${members.length > 0 ? `, ${members.map(displayName).join(" or ")},` : ""} holds wrong bytes for ${formatSize(bytes)} of ${what}, the first at ${start}; the other members have them right`,
    explanation:
      "The filesystem lies on an md array, as on a NAS, or on a redundant LVM volume, and its members disagree. Neither has checksums, so Linux may be handed the wrong bytes. btrfs-doctor takes those that the checksums of btrfs agree with.",
    remedy: {
      instead:
        "Copy the files out with `btrfs-doctor restore`, from the members themselves and not from the assembled array. Do not let md or LVM repair or resync the array before that: it cannot tell which member is right, and may overwrite the good bytes.",
    },
  },
  "device-truncated": {
    severity: "error",
    kernel: "refuses-mount",
    summary: (facts: ChunkCounts & { size: number; claimed: bigint }) =>
      `the device has ${facts.size} bytes, and the filesystem expects ${facts.claimed}; ${describeChunks(facts)}`,
    explanation:
      "The image was not copied to its end, or the partition was made smaller without shrinking the filesystem first.",
    remedy: {
      instead:
        "Copy the image again. For a partition, give the whole disk, which is then read past the partition's end. Failing that, copy the files out with `btrfs-doctor restore`. If no chunk is affected, `btrfs-doctor rescue fix-device-size` mends it.",
    },
  },
  "device-size": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ found, expected }: Mismatch) =>
      `the chunk tree gives the device ${found} bytes, and its superblock ${expected}`,
    explanation:
      "A device's size is recorded in its superblock and in the chunk tree. The one in the chunk tree is larger than the device.",
    remedy: "repair",
  },
  "device-unknown": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name }: { name: string }) => `${name} is not a device that the chunk tree lists`,
    explanation:
      "The device was once part of this filesystem, or is the seed of another, or its item in the chunk tree is damaged.",
    remedy: {
      instead:
        "Leave the device out if it was removed or replaced. If it does belong, run `btrfs-doctor check --repair`.",
    },
  },
  "device-errors": {
    severity: "note",
    kernel: "carries-on",
    summary: describeCounters,
    explanation:
      "The kernel keeps these counters until someone resets them. Write and flush errors mean that the device may have lost writes that it was trusted with; the others mean that it returned bad data.",
    remedy: {
      instead:
        "Look at the drive with smartctl, and at its cable. `btrfs device stats -z` resets the counters.",
    },
  },
  "superblock-damaged": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeBad,
    explanation:
      "Linux reads only the first superblock of a device. Something overwrote it, often a partitioning tool, wipefs or another mkfs.",
    remedy: "repair",
  },
  "superblock-outdated": {
    severity: "error",
    kernel: "fails-later",
    summary: describeOld,
    explanation:
      "The first superblock is older than a spare copy, so the device lost a write. Linux would start from the older state, whose space may since have been reused.",
    remedy: "repair",
  },
  "superblock-copy": {
    severity: "warning",
    kernel: "carries-on",
    summary: describeBad,
    explanation:
      "Linux does not read the spare superblocks, and writes them anew with the next commit. Until then there is less to fall back on.",
    remedy: "repair",
  },
  "superblock-lagging": {
    severity: "note",
    kernel: "carries-on",
    summary: describeOld,
    explanation:
      "A commit was cut off between writing the first superblock and the spare ones. The first one counts.",
    remedy: { instead: "Nothing needs doing: the next commit brings the copy up to date." },
  },
  "block-unreadable": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ copies, held }: LostBlock) => `${copies}${held && `. It held ${held}`}`,
    explanation:
      "No copy of this tree block is usable: it was overwritten, the disk cannot read it, or its bits have changed. What lies below a lost node can usually be found again by scanning; what a lost leaf held is gone unless an older version of it survives.",
    remedy: "repair",
  },
  "parent-transid": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ found, expected }: Mismatch) =>
      `the block is of generation ${found}, and its parent expects ${expected}`,
    explanation:
      'Linux reports this as "parent transid verify failed". Most often the disk confirmed a write that it never made, and an older block is still in its place. Drives that lose their write cache in a power cut do this.',
    remedy: "repair",
  },
  "block-mismatch": {
    severity: "error",
    kernel: "rejects-block",
    summary: ({ field, found, expected }: FieldMismatch) =>
      `the block's ${field} is ${found}, expected ${expected}`,
    explanation:
      "The block has a valid checksum, but is not the one that the pointer to it describes. Either the pointer or the header is wrong, or a write landed in the wrong place.",
    remedy: "repair",
  },
  "mirror-damaged": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ blocks }: { blocks: number }) =>
      `${counted(blocks, "tree block has", "tree blocks have")} a bad copy on this device, and a good one elsewhere`,
    explanation:
      "Nothing is lost, but these blocks have less redundancy than they should. Many at once point at a failing or overwritten disk.",
    remedy: "repair",
  },
  "block-copy": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ copy, fault }: { copy: number; fault: string }) => `copy ${copy} ${fault}`,
    explanation:
      "One copy of a tree block is bad. Linux reads another, and rewrites the bad one if it can.",
    remedy: "repair",
  },
} satisfies ProblemFamily;
