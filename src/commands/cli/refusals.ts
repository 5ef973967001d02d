/** The commands and flags of btrfs-progs that we do not take, each with why, and what to use. */
import { StartError } from "../../base/start-error.ts";

interface Refusal {
  /** As typed after "btrfs". Bars part the choices for the last word. */
  readonly habits: readonly string[];
  /** Follows the habit in a sentence. */
  readonly reason: string;
  /** HABIT stands for the habit. */
  readonly instead: string;
}

export const REFUSALS: readonly Refusal[] = [
  {
    habits: [
      "balance|quota|replace",
      "device add|delete|remove|replace",
      "device stats -z|--reset",
      "filesystem defragment|mkswapfile|resize",
      "qgroup assign|clear-stale|create|destroy|limit|remove",
      "subvolume create|delete|set-default|snapshot",
    ],
    reason: "changes a mounted filesystem, and btrfs-doctor writes only to repair",
    instead: "mount it, and use btrfs HABIT",
  },
  {
    habits: ["btrfs-convert|btrfstune|mkfs.btrfs"],
    reason: "makes or converts a filesystem, and btrfs-doctor writes only to repair",
    instead: "use HABIT of btrfs-progs",
  },
  {
    habits: ["filesystem label DEV LABEL"],
    reason: "sets the label, and btrfs-doctor writes only to repair",
    instead: "if the last word was meant as a device, it is not there; otherwise use btrfs HABIT",
  },
  {
    habits: [
      "device ready|scan",
      "filesystem commit-stats|sync",
      "rescue create-control-device",
      "subvolume sync",
    ],
    reason: "talks to the running kernel, which btrfs-doctor does without",
    instead: "use btrfs HABIT",
  },
  {
    habits: ["filesystem show -d|--all-devices|-m|--mounted"],
    reason: "searches this machine, and only the devices that you name are read",
    instead: "use btrfs-doctor disks",
  },
  {
    habits: ["scrub"],
    reason: "runs in the kernel, on a mounted filesystem",
    instead: "use btrfs-doctor check --check-data-csum",
  },
  {
    habits: ["fsck.btrfs"],
    reason: "is a stub for the boot, and checks nothing",
    instead: "use btrfs-doctor check",
  },
  {
    habits: ["receive"],
    reason: "writes into a mounted filesystem",
    instead: "pipe btrfs-doctor send to btrfs receive",
  },
  {
    habits: ["property"],
    reason: "is for changing settings, and btrfs-doctor writes only to repair",
    instead: "to look, use btrfs-doctor filesystem label or btrfs-doctor subvolume show",
  },
  {
    habits: ["filesystem du"],
    reason: "asks the kernel what each file shares",
    instead: "use btrfs-doctor inspect-internal extents for a file, or check -E for a subvolume",
  },
  {
    habits: ["image -r|-o|-m"],
    reason: "unpacks a dump, and every command here reads a dump as it is",
    instead: "give the dump in the place of the devices, or unpack it with btrfs-image -r",
  },
  {
    habits: ["image -d"],
    reason: "adds file data, in a format that only experimental builds of btrfs-image restore",
    instead: "copy the devices with ddrescue, or the files with btrfs-doctor restore",
  },
  {
    habits: ["send -c"],
    reason: "names more subvolumes to clone from, and only the parent is cloned from",
    instead: "use -p",
  },
  {
    habits: ["send --no-data"],
    reason: "makes a stream whose files arrive without their content",
    instead: "to see what changed, use btrfs-doctor subvolume find-new",
  },
];

/** The refusals of what can follow `path`, by that word. */
export function refusalsAfter(path: readonly string[]): Map<string, Refusal> {
  const found = new Map<string, Refusal>();
  for (const refusal of REFUSALS) {
    for (const habit of refusal.habits) {
      const words = habit.split(" ");
      const choices = words.pop()!.split("|");
      if (words.join() === path.join()) choices.forEach((choice) => found.set(choice, refusal));
    }
  }
  return found;
}

/** Throws if `word`, in full, is refused after the commands in `path`. */
export function refuseIfListed(path: readonly string[], word: string): void {
  const refusal = refusalsAfter(path).get(word);
  if (!refusal) return;
  const habit = [...path, word].join(" ");
  throw new StartError(`${habit} ${refusal.reason}; ${refusal.instead.replace("HABIT", habit)}`);
}
