import type { ProblemFamily } from "../problem-kind.ts";

/** Names are ready to be shown. */
interface Cached {
  readonly name: string;
  /** "bcache cache" */
  readonly cache: string;
}

interface Snapshot {
  readonly origin: string;
  readonly snapshot: string;
}

const COPY_OUT = "Copy the files out with `btrfs-doctor restore`";

/** What LVM and bcache below a filesystem tell of their past. */
export const logicalVolumeProblems = {
  "cache-missing": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, cache }: Cached) =>
      `the newest blocks of ${name} may be in its ${cache}, which was not given`,
    explanation:
      "A writeback cache takes writes first, and passes them on later and in any order. Without it, the device shows an old state of the filesystem, or a mixture of several. Checksums cannot tell that a file is merely old, so every file is reported.",
    remedy: {
      instead: `Give the cache device along with the others, even if it is failing. If it is gone for good, copy the files out with \`btrfs-doctor restore\`. After a repair that gives the cache up, never attach that cache again.`,
    },
  },
  "cache-damaged": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, cache, damage }: Cached & { damage: string }) =>
      `some of the newest blocks of ${name} cannot be found in its ${cache}: ${damage}`,
    explanation:
      "The records of which blocks a writeback cache holds are damaged. btrfs-doctor uses those that are sound, and reads the rest from the slow device, where it may be old. So every file is reported.",
    remedy: { instead: `${COPY_OUT}, before you detach the cache or repair its metadata.` },
  },
  "cache-superblock-lost": {
    severity: "warning",
    kernel: "refuses-mount",
    summary: ({ name }: { name: string }) => `${name} has no sound bcache superblock`,
    explanation:
      "The superblock was erased or damaged, so Linux no longer takes the disk for part of a bcache device. btrfs-doctor knows it by what is left, by the cache's journal, or by the btrfs superblock that the cache holds.",
    remedy: { instead: `${COPY_OUT}. Do not run \`make-bcache\` on the cache before that.` },
  },
  "volume-snapshots": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ origin, snapshots }: { origin: string; snapshots: string }) =>
      `LVM also keeps earlier states of ${origin}, as snapshots: ${snapshots}`,
    explanation:
      "A logical volume and its snapshots hold filesystems with one UUID. The volume itself is read unless a snapshot is named. One from before the damage may have files that are lost now.",
    remedy: { instead: "To read a snapshot, name it with `--partition group/volume`." },
  },
  "volume-snapshot-damaged": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ origin, snapshot, damage }: Snapshot & { damage: string }) =>
      `the LVM snapshot ${snapshot} is mixed with later states of ${origin}: ${damage}`,
    explanation:
      "An old-style snapshot holds only the blocks that its origin has overwritten since. Where it ran full, or its list of them is lost, the origin's later blocks show through. Every file is reported.",
    remedy: { instead: `${COPY_OUT}. What passes its checksums is very likely right.` },
  },
  "volume-merging": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ origin, snapshot }: Snapshot) =>
      `${origin} is being rolled back to its LVM snapshot ${snapshot}, and is read as it will be`,
    explanation:
      "`lvconvert --merge` has not finished, or waits for the volume's next activation. From then on, Linux shows the snapshot's content under the name of the origin.",
    remedy: { instead: "Nothing needs doing. The merge goes on when the volume is activated." },
  },
  "volume-moving": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ group }: { group: string }) =>
      `a pvmove in the LVM group ${group} has not finished`,
    explanation:
      "What has been moved is read from its new place, and the rest from the old one, as Linux does.",
    remedy: { instead: "Keep both disks. `pvmove` with no arguments goes on with the move." },
  },
  "volume-label-lost": {
    severity: "warning",
    kernel: "refuses-mount",
    summary: ({ name, group, id }: { name: string; group: string; id: string }) =>
      `there is no sound LVM label on ${name}, but it proves to be the physical volume ${id} of ${group}`,
    explanation:
      "The label was erased or damaged, so LVM takes the disk for missing. btrfs-doctor knows it by what is left of the label, by its copy of the group's metadata, or by the checksums of btrfs.",
    remedy: { instead: `${COPY_OUT}. Then \`pvck --repair\` can write the label again.` },
  },
} satisfies ProblemFamily;
