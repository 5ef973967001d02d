import { formatSize } from "../../base/wording.ts";
import type { ProblemFamily } from "../problem-kind.ts";

/** Names are ready to be shown. */
interface Members {
  /** Of the array. */
  readonly name: string;
  readonly members: string;
}

interface Side {
  readonly names: string;
  /** Of btrfs; 0 if none can be read on this side. */
  readonly generation?: number;
  /** When md last wrote its superblock. LVM notes no time. */
  readonly updated?: string;
}

function describeSide({ names, generation, updated }: Side): string {
  if (generation === undefined) return names;
  const state = generation > 0 ? `generation ${generation}` : "no btrfs that can be read";
  return `${names} has ${state}${updated ? `, as of ${updated}` : ""}`;
}

const FROM_MEMBERS =
  "Copy the files out with `btrfs-doctor restore`, from the members themselves and not from the assembled array.";

/** What the md arrays and virtual disks below a filesystem tell of their past. */
export const containerProblems = {
  "array-split": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ name, sides }: { name: string; sides: readonly Side[] }) =>
      `the ${name} is split, and each side went on alone: ${sides.map(describeSide).join("; ")}`,
    explanation:
      "Parts of an md or LVM mirror were each started or mounted without the others, so each may hold work that the other lacks. Adding one back to the array overwrites it. btrfs-doctor reads one side at a time, and the one that was used last unless the others are left out.",
    remedy: {
      instead:
        "Restore each side by itself, and merge the results. Only then add the side that you do not want back to the array, with `mdadm --add` or `lvchange --rebuild`.",
    },
  },
  "array-degraded": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, present, total }: { name: string; present: number; total: number }) =>
      `the ${name} is read from ${present} of its ${total} members`,
    explanation:
      "A member of the md array or LVM volume was not given, or has failed. Mirrors or parity stand in for it, and less is left to make up for a bad sector.",
    remedy: { instead: "If you have the other members, give them too, even if they are failing." },
  },
  "array-member-stale": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, members }: Members) => `the ${name} went on without ${members}`,
    explanation:
      "A member dropped out of the md array or LVM volume, and missed the writes since. It is read only where the others fail, and what no checksum proves of it is reported.",
    remedy: { instead: "Look at the drive with smartctl, then replace it or add it again." },
  },
  "array-member-needed": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, members }: Members) =>
      `the ${name} cannot be read without what is out of date on ${members}`,
    explanation:
      "The md array or LVM volume has lost more than it can spare, so bytes that missed later writes are read too. Checksums prove what has not changed since. Data without checksums that comes from there is reported.",
    remedy: {
      instead: `If there is another member, give that too, even if it is failing. ${FROM_MEMBERS} Do not force the array together before that.`,
    },
  },
  "array-member-failing": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ name, members }: Members) =>
      `the member ${members} fails checksums that the others pass, though the ${name} takes it for sound`,
    explanation:
      "A member of the md array or LVM volume was overwritten, copied badly, or put back without a rebuild. md has no checksums, so Linux is handed its bytes. btrfs-doctor reads the other members in its place.",
    remedy: {
      instead: `${FROM_MEMBERS} Then take that member out with \`mdadm --fail\` or \`lvconvert --replace\`, and do not let md repair or resync the array while it is in.`,
    },
  },
  "array-members-differ": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ start, bytes }: { start: number; bytes: number }) =>
      `the members of the mirror differ in ${formatSize(bytes)} of data without checksums, the first at ${start}`,
    explanation:
      "The filesystem lies on an md or LVM mirror. Linux may be handed either version, and nothing tells which is right. A crash in the middle of a write leaves this behind, and so does a failing disk.",
    remedy: { instead: "Restore these files from each member by itself, and compare them." },
  },
  "array-bad-blocks": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ member, bytes }: { member: string; bytes: number }) =>
      `the md member ${member} lists ${formatSize(bytes)} as bad`,
    explanation:
      "Writes to these places failed, so they hold old bytes. The other members of the array are read instead. Where none can stand in, what no checksum proves is reported.",
    remedy: { instead: "Look at the drive with smartctl, and replace it." },
  },
  "array-reshaping": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, position, size }: { name: string; position: number; size: number }) =>
      `the ${name} stopped in a reshape, at ${formatSize(position)} of ${formatSize(size)}`,
    explanation:
      "One part of the md array has its new shape, and the rest the old. A stretch between them was in flight, and is looked for in both. Data without checksums that lies there is reported.",
    remedy: {
      instead: `${FROM_MEMBERS} Then assemble the array, and md goes on with the reshape.`,
    },
  },
  "array-journal": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ name }: { name: string }) =>
      `the ${name} was not stopped cleanly, and its journal is not read`,
    explanation:
      "The md array has a journal device. In write-back mode, the last writes before a crash lie there alone.",
    remedy: {
      instead:
        "Assemble the array with its journal, so that md replays it, and give the assembled device.",
    },
  },
  "array-superblock-lost": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ name, member, role }: { name: string; member: string; role: number }) =>
      `there is no md superblock on ${member}, but its content proves it to be member ${role} of the ${name}`,
    explanation:
      "The superblock was erased or overwritten, so Linux no longer takes the disk for a member. btrfs-doctor uses it in the place where it agrees with the other members, or with the checksums of btrfs.",
    remedy: { instead: `${FROM_MEMBERS} Do not run \`mdadm --create\` before that.` },
  },
  "array-superblock-misplaced": {
    severity: "note",
    kernel: "refuses-mount",
    summary: ({ member, size }: { member: string; size: number }) =>
      `the md member on ${member} ends after ${size} bytes, where Linux does not look for its superblock`,
    explanation:
      "Formats 0.90 and 1.0 keep the superblock at the end of a member. This one was copied to a larger disk, or its partition was made larger.",
    remedy: {
      instead: "To assemble the array, attach the member with `losetup --sizelimit` and that size.",
    },
  },
  "array-bypassed": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, member }: { name: string; member: string }) =>
      `the member ${member} of the ${name} is read by itself`,
    explanation:
      "An offset leads past md, so nothing tells whether this member is up to date. After a write to it alone, md would hand out a mixture of it and the others.",
    remedy: {
      instead:
        "Give all members, and no offset. If the array is no more, `--give-up md` lets a repair write to this disk; erase its superblock with `mdadm --zero-superblock` afterwards.",
    },
  },
  "disk-left-out": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name }: { name: string }) =>
      `nothing of this filesystem was found on ${name}, so it is left out`,
    explanation:
      "The disk is blank, has lost all that would tell what it was, or holds something else. The filesystem is read from the others.",
    remedy: {
      instead: "Make sure that it is the right disk. To look for another btrfs, give it by itself.",
    },
  },
  "image-parent-changed": {
    severity: "error",
    kernel: "fails-later",
    summary: ({ name, parent }: { name: string; parent: string }) =>
      `the parent ${parent} has been written to since ${name} was made as a snapshot of it`,
    explanation:
      "A VMDK snapshot holds only its own changes, and notes the content ID that its parent had. That ID is now another, so the two together may be a mixture of two states of the disk. Checksums catch most of that, but not in files without them.",
    remedy: {
      instead:
        "If there is a copy of the parent from before, put that in its place. Otherwise restore the snapshot, and the parent by itself too.",
    },
  },
  "image-snapshots": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, snapshots }: { name: string; snapshots: string }) =>
      `the image ${name} also holds earlier states of the disk, as internal snapshots: ${snapshots}`,
    explanation:
      "Only the present state of a qcow2 image is read. A snapshot from before the damage may have files that are lost now.",
    remedy: {
      instead:
        "To read one, run `qemu-img convert -l snapshot.name=NAME -O raw IMAGE snapshot.img`, and give the result.",
    },
  },
} satisfies ProblemFamily;
