/** What docs/json.md is made from: commands to run, and the meanings that a field's name leaves open. */
import type { Scene } from "./scenes.ts";

export interface Topic {
  readonly title: string;
  readonly text?: string;
  /** On the images of `layOut`. Together they should print every field. */
  readonly commands: readonly string[];
  readonly isLines?: true;
  /** Parts of one answer that have fields of their own, each with a name. */
  readonly groupOf?: (answer: Record<string, unknown>) => [name: string, part: unknown][];
  /** By field. Each goes on from the field's name to make a sentence. */
  readonly notes?: Record<string, string>;
}

export async function layOut(scene: Scene): Promise<void> {
  for (const name of ["basic", "legacy", "log", "mixed"]) scene.unpack(name, name);
  scene.unpack("raid5", "first", "second");
  scene.unpack("album", "overwritten");
  scene.overwriteStart("overwritten");
  scene.unpack("legacy", "flipped");
  for (const path of ["docs/a.txt", "docs"]) await scene.flipLinkCount("flipped", path);
}

/** Addresses in `basic`. */
const [DATA, BLOCK] = [13631488, 30744576];

function topic(command: string, operands: string, notes?: Topic["notes"]): Topic {
  return { title: command, commands: [`${command} ${operands}`], notes };
}

function internal(name: string, operands: string[], notes?: Topic["notes"]): Topic {
  const title = `inspect-internal ${name}`;
  return { title, commands: operands.map((words) => `${title} ${words}`), notes };
}

export const TOPICS: readonly Topic[] = [
  {
    title: "check",
    commands: ["check flipped", "check overwritten"],
    notes: {
      clean: "is true if there is nothing but notes",
      inodes: "counts each once in each snapshot",
      unchecked: "says what could not be checked",
      findings: "has the accidents first, and then the gravest",
      kernel: "is `refuses-mount`, `rejects-block`, `fails-later` or `carries-on`",
      remedy: "is `repair`, `repair-data` (with `--check-data-csum`), `zero-log` or `other`",
      consequences: "has the first 100",
      followsFrom: "is the id of the accident that explains a finding",
      accident: "may have `giveUp`, the name for `--give-up`",
      sides: "are those of a split mirror, each with its `names` and the `files` that only it has",
    },
  },
  topic("check -Q", "basic"),
  { ...topic("check -E", "256 basic"), isLines: true, text: "One object a line." },
  {
    title: "Repairs",
    text: "For `check --repair` and `rescue`. `rescue undo` gives only `status` and `refusal`.",
    commands: ["check --repair first second", "check --repair --yes --undo-file undo flipped"],
    groupOf: (answer) => [["", { ...answer, diagnosis: null }]],
    notes: {
      status:
        "is `nothing-to-do`, `planned` (a dry run, or no consent), `refused`, `written`, or `interrupted` by a failed write",
      diagnosis: "is what `check` gave before",
      lost: "has the form of `fixed`, and may lack damaged files unless `dataVerified` is true",
      remaining: "has the ids of the errors and warnings in the planned result",
      bytes: "is how much it writes",
    },
  },
  {
    title: "disks",
    text: "Without operands it gives `disks`, each with `name`, `model` and `size`. Windows rounds a size down to a whole cylinder.",
    commands: ["disks basic"],
    notes: {
      devices: "is how many it should have",
      sources: "are the given paths that a device lies on",
      route: "has the containers between",
      others: "says what else the disks hold",
    },
  },
  topic("explain", "inode-nlink"),
  {
    title: "explain, for a message",
    commands: ["explain open_ctree failed"],
    notes: {
      messages: "has one for each kind and device",
      commands: "are in the order in which to run them",
    },
  },
  topic("ls", "-R basic", {
    type: "is `file`, `folder`, `symlink`, `char`, `block`, `fifo`, `socket` or `unknown`",
    inode: "is 0 for the empty folder that a snapshot has in place of a nested subvolume",
    permissions: "and the like are `null` if the inode is lost",
  }),
  topic("filesystem show", "first second", {
    state: "is `present`, `seed`, `stale`, `truncated` or `missing`",
    slack: "is what a device has beyond its `size`",
    pools: "has one for each type and profile, and counts one copy",
    tolerates: "is how many more devices can fail, or -1 if some data is already out of reach",
  }),
  topic("filesystem df", "basic"),
  topic("filesystem usage", "basic", {
    totals: "counts every copy",
    dataRatio: "is the bytes on the devices for each byte stored",
    freeMinimum: "assumes the worst ratio",
  }),
  topic("filesystem label", "basic"),
  topic("device usage", "basic"),
  topic("device stats", "basic"),
  topic("subvolume list", "basic", { parentUuid: "is that of a snapshot's original" }),
  topic("subvolume show", "basic home"),
  topic("subvolume get-default", "basic"),
  topic("subvolume find-new", "basic home 0"),
  topic("qgroup show", "basic", { state: "is `consistent`, `inconsistent` or `rescanning`" }),
  {
    title: "dump-tree",
    text: "One object a line. Flags and types are numbers as on disk.",
    commands: [
      ...["basic", "legacy", "log", "mixed"].map((image) => `dump-tree --csum-items ${image}`),
      "dump-tree -r basic",
      "dump-tree --hex -t chunk basic",
    ],
    isLines: true,
    groupOf: (line) => [
      ["", { ...line, fields: null }],
      [String(line.type), line.fields],
    ],
    notes: {
      kind: "is `item`, `pointer` (with `-b`, and for a bad slot), `tree` (with `-r`), or `damage` or `note` with a `message`",
      slot: "comes with `problems` if it breaks a rule",
      fields:
        "is `null` for what cannot be decoded. A pointer has `child` and `generation`. Other types of item follow their tables in [`src/ondisk/`](../src/ondisk/), as these do",
    },
  },
  internal("dump-super", ["basic"], {
    fault:
      "is `null`, `unreadable`, `zeros`, `magic`, `checksum`, `address`, `block-sizes` or `system-chunks`",
    fields: "is `null` if the copy is unreadable, or has no magic and `-F` is not given",
  }),
  internal("tree-stats", ["basic"], {
    blocksByLevel: "starts at the leaves",
    clusters: "are runs of adjacent blocks",
  }),
  internal("min-dev-size", ["basic"]),
  internal("list-chunks", ["basic"], {
    physicalNumber: "and `logicalNumber` are a stripe's ranks on its device",
    used: "is of the whole chunk",
  }),
  internal("inode-resolve", ["257 basic"]),
  internal("logical-resolve", [`${DATA} basic`, `${BLOCK} basic`]),
  internal("subvolid-resolve", ["256 basic"]),
  internal("rootid", ["basic home"]),
  internal("map-logical", [`${DATA} basic`, `-l ${DATA} basic`], {
    parts: "is all that comes with `-l`, `-b`, `-c` or `-o`",
    unit: "is the `block` or `sector` that was verified",
    role: "is `mirror`, `P` or `Q`",
    state: "is `verified`, `unverified`, or `bad` with a `fault`",
  }),
  internal("physical-resolve", [`${DATA} basic`], {
    role: "is `copy`, `parity`, `superblock`, `reserved`, `unallocated` or `outside`",
    addresses:
      "has the one stored there, or those that the parity protects, as `logical-resolve` does",
  }),
  internal("extent-refs", [`${DATA} basic`, `${BLOCK} basic`], {
    count: "is as recorded",
    state: "is `sound`, `leaked`, `too-low`, or `unknown` where damage hides pointers",
    holders: "has each pointer once for each tree that reaches it",
    unrecorded: "has what no back reference leads to",
  }),
  internal("extents", ["basic zstd/book.txt"], {
    type: "is `inline`, `regular`, `prealloc` or `hole`",
    algorithm: "is `none`, `zlib`, `lzo` or `zstd`",
    checksum: "is `verified`, `none`, `lost`, `mismatch` or `unreadable`",
  }),
  internal("encoded-read", ["basic zstd/book.txt"], { data: "is in base64" }),
  internal("map-swapfile", ["basic data/nodatacow.bin"]),
  internal("find-root", ["basic"]),
  internal("scan", ["basic"]),
  internal("rescue-map", ["basic"]),
  {
    title: "restore",
    commands: ["restore --path data overwritten out"],
    groupOf: (summary) => [["", { ...summary, worst: null }]],
    notes: {
      subvolumesLeftOut: "has the ids of the ordinary subvolumes inside `snapshotsLeftOut`",
      logLeftOut: "is true if a log could not be applied",
      unverified:
        "has a `count` of such files for each `subvolume` and `cause`. `asOf` is the generation of those that may only be old",
      notSet: "has a count for each kind",
      worst: "has up to ten records of the report",
    },
  },
  { ...topic("restore -l", "basic"), isLines: true, text: "One object a line." },
  {
    title: "The restore report",
    text: "One record a line, for each file or folder that has a finding, or metadata that could not be set. For an ordinary user, the owner alone makes no record. `restore -D` and `-v` print such records for all files.",
    commands: ["restore -v --path data overwritten listed"],
    isLines: true,
    groupOf: (line) => ("path" in line ? [["", line]] : []),
    notes: {
      path: "is relative to the destination. If that made it change, `originalPath` and `originalPathBytes` give the source's",
      status: "is the worst among the findings. With `-D`, it is absent in place of `intact`",
      ranges: "go from `start` up to, but without, `end`",
    },
  },
];
