import type { Floor } from "./floors.ts";
import type { ImageName } from "./images.ts";
import type { Variant } from "./variants.ts";

export interface Contender {
  program: "btrfs-doctor" | "release" | "btrfs" | "node";
  /** IMAGE stands for the image, OUT for an empty folder on tmpfs, and UNDO for a new file. */
  command: string;
  image?: ImageName;
  variant?: Variant;
  /** It then runs on a copy of the image. */
  writes?: boolean;
  /** The image is then read from disk, and dropped from the page cache before each run. */
  cold?: boolean;
}

export interface Job {
  name: string;
  ours: Contender;
  yardstick: Contender;
  /** The most that our time may be: a ratio to the yardstick's, or seconds more than it. */
  time?: { ratio: number } | { excess: number };
  /** The most memory that we may take, in MiB. */
  memory?: number;
  floor?: Floor;
}

export interface Table {
  yardstick: string;
  /** Whether the last release runs these too. */
  withRelease?: boolean;
  jobs: Job[];
}

const check = "check IMAGE";
const checkData = "check --check-data-csum IMAGE";
const restore = "restore -S -m -x IMAGE OUT";
const dumpTree = "inspect-internal dump-tree IMAGE";

function doctor(command: string, image?: ImageName, rest?: Partial<Contender>): Contender {
  return { program: "btrfs-doctor", command, image, ...rest };
}

function race(name: string, ours: Contender, ratio?: number, memory?: number): Job {
  const floors: Record<string, Floor> = { [checkData]: "data", [restore]: "copy" };
  const floor = ours.cold ? undefined : (floors[ours.command] ?? "metadata");
  const time = ratio === undefined ? undefined : { ratio };
  return { name, ours, yardstick: { ...ours, program: "btrfs" }, time, memory, floor };
}

function query(name: string, ours: Contender, excess: number): Job {
  return { name, ours, yardstick: { program: "node", command: "-e 0" }, time: { excess } };
}

function handicap(name: string, bare: Contender, variant: Variant, ratio: number): Job {
  return { name, ours: { ...bare, variant }, yardstick: bare, time: { ratio } };
}

function growth(what: string, large: ImageName, small: ImageName): Job[] {
  return Object.entries({ check, restore }).map(([job, command]) => ({
    name: `growth-${what}-${job}`,
    ours: doctor(command, large),
    yardstick: doctor(command, small),
    time: { ratio: 10 },
  }));
}

export const tables: Table[] = [
  {
    yardstick: "btrfs-progs",
    withRelease: true,
    jobs: [
      race("check-100k", doctor(check, "files-100k"), 1, 256),
      race("check-1m", doctor(check, "files-1m"), 0.3, 256),
      race("check-snapshots", doctor(check, "snapshots-200"), 0.05, 512),
      race("check-data-2g", doctor(checkData, "large-2g"), 1.1, 256),
      race("dump-tree-1m", doctor(dumpTree, "files-1m"), 0.3, 256),
      race("restore-100k", doctor(restore, "files-100k"), 0.7, 300),
      race("restore-plain", doctor(restore, "programs-plain"), 0.6, 300),
      race("restore-zlib", doctor(restore, "programs-zlib"), 0.45, 300),
      race("restore-lzo", doctor(restore, "programs-lzo"), 0.7, 300),
      race("restore-zstd", doctor(restore, "programs-zstd"), 0.6, 300),
      race("cold-check-1m", doctor(check, "files-1m", { cold: true })),
      race("cold-check-data-2g", doctor(checkData, "large-2g", { cold: true })),
      race("cold-restore-100k", doctor(restore, "files-100k", { cold: true })),
      race("cold-restore-plain", doctor(restore, "programs-plain", { cold: true })),
    ],
  },
  {
    yardstick: "node -e 0",
    withRelease: true,
    jobs: [
      query("start-version", doctor("--version"), 0.1),
      query(
        "start-cat",
        doctor("cat IMAGE group-99/folder-9999/file-499999.txt", "files-1m"),
        0.15,
      ),
      query("start-dump-block", doctor("dump-tree -b ROOT IMAGE", "files-1m"), 0.15),
    ],
  },
  {
    yardstick: "Our own check",
    withRelease: true,
    jobs: [
      {
        name: "rebuild-extent-tree-1m",
        ours: doctor("check --init-extent-tree -y --undo-file UNDO IMAGE", "files-1m", {
          writes: true,
        }),
        yardstick: doctor(check, "files-1m"),
        time: { ratio: 4 },
        memory: 200,
      },
      {
        name: "scan-2g",
        ours: doctor("inspect-internal scan IMAGE", "large-2g"),
        yardstick: doctor(checkData, "large-2g"),
        floor: "data",
      },
    ],
  },
  {
    yardstick: "Plain image",
    withRelease: true,
    jobs: [
      handicap("damage-check-1m", doctor(check, "files-1m"), "damaged", 3),
      handicap("damage-restore-100k", doctor(restore, "files-100k"), "damaged", 3),
      handicap("partition-check-1m", doctor(check, "files-1m"), "gpt", 1.02),
      handicap("partition-check-data-2g", doctor(checkData, "large-2g"), "gpt", 1.02),
      handicap("qcow2-check-1m", doctor(check, "files-1m"), "qcow2", 1.2),
      handicap("qcow2-check-data-2g", doctor(checkData, "large-2g"), "qcow2", 1.2),
    ],
  },
  {
    yardstick: "A tenth the size",
    jobs: [
      ...growth("files", "files-1m", "files-100k"),
      ...growth("snapshots", "snapshots-200", "snapshots-20"),
      ...growth("extents", "extents-300k", "extents-30k"),
      ...growth("entries", "entries-300k", "entries-30k"),
      ...growth("references", "references-300k", "references-30k"),
    ],
  },
];

/** The jobs whose reads are counted. */
export const seekJobs = [
  { name: "seeks-check-1m", job: "check", image: "files-1m" },
  { name: "seeks-check-snapshots", job: "check", image: "snapshots-200" },
  { name: "seeks-restore-100k", job: "restore", image: "files-100k" },
  { name: "seeks-restore-zstd", job: "restore", image: "programs-zstd" },
  { name: "seeks-restore-live", job: "restore", image: "history-20" },
  { name: "seeks-restore-snapshots", job: "restore -s", image: "history-20" },
] as const;

/** The jobs that time a step of a repair, within one process. */
export const costJobs = [{ name: "compare-namespaces-1m", image: "files-1m", ratio: 0.5 }] as const;

/** The jobs that decrypt, within one process. Targets are in MB for each second of one core. */
export const cipherJobs = [
  { name: "luks-xts-512", cipher: "aes-xts-plain64", keySize: 64, sectorSize: 512 },
  { name: "luks-xts-4096", cipher: "aes-xts-plain64", keySize: 64, sectorSize: 4096 },
  { name: "luks-cbc-essiv", cipher: "aes-cbc-essiv:sha256", keySize: 32, sectorSize: 512 },
].map((job) => ({ ...job, target: 500 }));

export interface MountJob {
  name: string;
  image: ImageName;
  /** For the shell, at the top of the mount. */
  script: string;
  /** The most that our time may be, to that on the kernel's mount. */
  ratio?: number;
}

export const mountJobs: MountJob[] = [
  // Straight into /dev/null, tar would not read the files.
  { name: "mount-tar-2g", image: "large-2g", script: "tar -c . | cat", ratio: 2 },
  { name: "mount-find-100k", image: "files-100k", script: "find -ls", ratio: 4 },
  { name: "mount-find-1m", image: "files-1m", script: "find -ls" },
];

/** Beside `btrfs send` from the kernel's mount. Both start from a cold cache, and write to a pipe. */
export const sendJobs = [
  { name: "send-2g", image: "large-2g", words: "first", ratio: 1 },
  { name: "send-100k", image: "files-100k", words: "first", ratio: 1 },
  // The same change to ten times the files should take the same time.
  { name: "send-change-100k", image: "files-100k", words: "-p first second", ratio: undefined },
  { name: "send-change-1m", image: "files-1m", words: "-p first second", ratio: undefined },
] as const;

/** In Chromium. `seconds` is the most that opening the folder may take. */
export const pageJobs = [
  { name: "page-200k", image: "folder-200k", folder: "wide", seconds: 1 },
] as const;
