import { formatSize } from "../../base/wording.ts";
import type { ProblemFamily } from "../problem-kind.ts";

interface Named {
  readonly name: string;
}

interface SeedFacts extends Named {
  readonly hasFlag: boolean;
  /** Its generation when the filesystem grew from it, and now. */
  readonly then: number;
  readonly now: number;
  readonly isRewritten: boolean;
}

function describeSeed({ name, hasFlag, then, now, isRewritten }: SeedFacts): string {
  const changes = [
    !hasFlag && "has lost its seed flag",
    then !== now && `has gone on from generation ${then} to ${now}`,
  ];
  const files = isRewritten ? "its files were written to" : "its files are as they were";
  return `the seed device ${name} ${changes.filter(Boolean).join(" and ")}; ${files}`;
}

/** Accidents in the upkeep of a filesystem: in replacing a device, with seeds, and for lack of room. */
export const upkeepProblems = {
  "replace-running": {
    severity: "note",
    kernel: "carries-on",
    summary: ({ name, source, percent }: Named & { source: number; percent: number }) =>
      `a replace is under way: device ${source} is being copied to ${name}, which has about ${percent}% of it`,
    explanation:
      "`btrfs replace` was running when the filesystem was last used. The old device keeps all its data until the end, and the target does not count as a device until then. The target's copy is not checked.",
    remedy: {
      instead: "Mount it with both devices attached, and Linux goes on with the replace.",
    },
  },
  "replace-retired": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, generation }: Named & { generation: number }) =>
      `the device ${name} is the retired disk of a finished replace: Linux erased its superblocks at generation ${generation}, and went on with the new disk, so give that one if you have it`,
    explanation:
      "At the end of `btrfs replace`, the new device takes the number and the UUID of the old one. The old one keeps the files as they were then, and nothing that was written since. If the new disk is gone, a repair makes the old one mount again; the two must then never be attached together.",
    remedy: "repair",
  },
  "replace-superseded": {
    severity: "warning",
    kernel: "carries-on",
    summary: ({ name, successor }: Named & { successor: string }) =>
      `the device ${name} is the retired disk of a finished replace, and is left out; ${successor} has taken its place`,
    explanation:
      "The old disk and the new one have the same number and UUID. Linux erases the old one's superblocks, unless it was missing or read-only at the time. If it still has them, a mount without the new disk would take it for current.",
    remedy: {
      instead: "Leave it out. Given in the new disk's place, it shows the files as they were then.",
    },
  },
  "replace-abandoned": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, isErased }: Named & { isErased: boolean }) =>
      `the device ${name} is the abandoned target of a replace that was cancelled or broke off, and is left out; ` +
      (isErased ? "Linux has let go of it" : "Linux may not mount while it is attached"),
    explanation:
      "The target holds part of a copy of the old device, and no file that the filesystem lacks. Linux erases its superblocks when it cancels a replace, unless the target has dropped out or the machine stops first. With those superblocks in sight, it refuses to mount.",
    remedy: {
      instead:
        "Leave it out, and unplug or erase it. A repair with `--give-up target` erases its superblocks.",
    },
  },
  "replace-partial": {
    severity: "error",
    kernel: "refuses-mount",
    summary: ({ name, source, isAbandoned }: Named & { source?: number; isAbandoned: boolean }) =>
      `the device ${name} is only the ${isAbandoned ? "abandoned target of a cancelled" : "target of an unfinished"} replace: ` +
      `it has part of a copy of ${source === undefined ? "a device" : `device ${source}`}, which is missing`,
    explanation:
      "A replace copies the old device from its start to its end, to the same places. So the target is read in the place of the old device, and checksums tell what had been copied.",
    remedy: {
      instead:
        "Give the old device, which has all the files. If that is gone, copy out what the target has.",
    },
  },
  "seed-changed": {
    severity: "error",
    kernel: "refuses-mount",
    summary: describeSeed,
    explanation:
      "This filesystem grew from a seed device, and still keeps most of its old blocks there. Linux mounts it only while the seed has its flag and its generation. `btrfstune -S` changes both. If the seed was then written to, that may have gone over blocks that this filesystem needs, so a check verifies the data there without being asked. A repair sets the flag and records the generation; btrfstune would only change the generation again.",
    remedy: "repair",
  },
  "metadata-full": {
    severity: "warning",
    kernel: "fails-later",
    summary: ({ free, reserve }: { free: number; reserve: number }) =>
      `metadata space is full: ${formatSize(free)} are free, Linux keeps ${formatSize(reserve)} in reserve, and there is no room for another chunk`,
    explanation:
      'Nothing is damaged. But every change needs new tree blocks, even a deletion, so Linux answers "No space left on device" or turns read-only, though df may show free space. All of that lies in data chunks, which metadata cannot use.',
    remedy: {
      instead:
        "Mount it on /mnt with `-o skip_balance`, and give it room at once: enlarge the device and run `btrfs filesystem resize max /mnt`, or add a spare one with `btrfs device add` (two, for RAID1 metadata). Then `btrfs balance start -dusage=20 /mnt` frees data chunks.",
    },
  },
} satisfies ProblemFamily;
