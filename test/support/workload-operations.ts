/** The steps that a random workload is made of. */
import {
  appendFileSync,
  chmodSync,
  chownSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fsync, type Random, writeAt } from "../../images/content.ts";
import { btrfs, commit, remount, run } from "../../images/kernel.ts";
import {
  fallocate,
  fallocateMode,
  readXattrs,
  reflink,
  removeXattr,
  setXattr,
} from "../../images/system-calls.ts";
import { KIB } from "../../src/base/numbers.ts";

const SECTOR = 4 * KIB;
const SUBVOLUME_INODE = 256;

/** A mounted filesystem under a workload. Choices depend on the seed and the names alone. */
export class Workspace {
  /** Of files that were unlinked while open. */
  readonly descriptors: number[] = [];

  constructor(
    readonly top: string,
    readonly random: Random,
    /** How many names earlier mounts have used. */
    public nameCount = 0,
  ) {}

  /** Walks down at random, and returns the folder where it stops. */
  folder() {
    let folder = this.top;
    while (!this.random.oneIn(4)) {
      const below = this.entries(folder, "isDirectory");
      if (below.length === 0) break;
      folder = this.random.pick(below);
    }
    return folder;
  }

  /** A regular file, which is created if the chosen folder has none. */
  file(folder = this.folder()) {
    const files = this.entries(folder, "isFile");
    return files.length > 0 ? this.random.pick(files) : this.createFile(folder);
  }

  newPath(folder = this.folder()) {
    const padding = this.random.oneIn(6) ? this.random.between(1, 240) : 0;
    return join(folder, `n${this.nameCount++}${"x".repeat(padding)}`);
  }

  createFile(folder = this.folder()) {
    const path = this.newPath(folder);
    writeFileSync(path, this.content());
    return path;
  }

  content() {
    const length = this.random.between(1, this.random.pick([200, 3000, 20_000, 200_000]));
    return this.random.oneIn(2) ? this.random.noise(length) : this.random.prose(length);
  }

  offset() {
    const offset = this.random.between(0, this.random.pick([8 * KIB, 64 * KIB, 400 * KIB]));
    return this.random.oneIn(2) ? offset : offset - (offset % SECTOR);
  }

  /** A subvolume other than the top one, if the walk meets one. */
  subvolume() {
    let folder = this.folder();
    while (statSync(folder).ino !== SUBVOLUME_INODE) folder = join(folder, "..");
    return folder === this.top ? undefined : folder;
  }

  private entries(folder: string, kind: "isFile" | "isDirectory") {
    const entries = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry[kind]());
    const paths = entries.map((entry) => join(folder, entry.name)).sort();
    // The stub of a nested subvolume in a snapshot has a lower number, and can hold nothing.
    return kind === "isFile"
      ? paths
      : paths.filter((path) => lstatSync(path).ino >= SUBVOLUME_INODE);
  }
}

export interface Operation {
  weight: number;
  /** Whether it ends the transaction, or makes the next fsync do so: either empties the log. */
  commits?: true;
  apply(space: Workspace, random: Random): void;
}

function allocation(mode: number): Operation {
  return {
    weight: 3,
    apply: (space) => fallocate(space.file(), mode, space.offset(), 1 + space.offset()),
  };
}

export const operations: Record<string, Operation> = {
  create: { weight: 12, apply: (space) => space.createFile() },
  createMany: {
    weight: 3,
    apply(space, random) {
      const folder = space.folder();
      for (let left = random.between(10, 60); left > 0; left--) {
        writeFileSync(space.newPath(folder), random.prose(random.between(0, 1500)));
      }
    },
  },
  mkdir: { weight: 5, apply: (space) => mkdirSync(space.newPath()) },
  symlink: { weight: 2, apply: (space) => symlinkSync(space.newPath("."), space.newPath()) },
  append: { weight: 6, apply: (space) => appendFileSync(space.file(), space.content()) },
  overwrite: {
    weight: 10,
    apply: (space) => writeAt(space.file(), space.offset(), space.content()),
  },
  truncate: { weight: 5, apply: (space) => truncateSync(space.file(), space.offset()) },
  preallocate: allocation(fallocateMode.extend),
  preallocatePastEnd: allocation(fallocateMode.keepSize),
  punchHole: allocation(fallocateMode.punchHole),
  zeroRange: allocation(fallocateMode.zeroRange),
  rename: { weight: 5, apply: (space) => renameSync(space.file(), space.newPath()) },
  replace: { weight: 2, apply: (space) => renameSync(space.file(), space.file()) },
  renameFolder: {
    weight: 2,
    apply(space) {
      const folder = space.folder();
      if (folder !== space.top) renameSync(folder, space.newPath());
    },
  },
  link: { weight: 4, apply: (space) => linkSync(space.file(), space.newPath()) },
  linkMany: {
    weight: 1,
    apply(space) {
      const folder = space.folder();
      const file = space.file(folder);
      for (let count = 0; count < 20; count++) {
        linkSync(file, join(folder, space.newPath(".").padEnd(250, "l")));
      }
    },
  },
  unlink: { weight: 6, apply: (space) => rmSync(space.file()) },
  unlinkOpen: {
    weight: 1,
    apply(space) {
      const file = space.file();
      space.descriptors.push(openSync(file, "r"));
      rmSync(file);
    },
  },
  removeFolder: {
    weight: 1,
    apply(space) {
      const folder = space.folder();
      if (folder === space.top) return;
      const entries = readdirSync(folder, { withFileTypes: true });
      if (!entries.some((entry) => entry.isDirectory())) rmSync(folder, { recursive: true });
    },
  },
  setAttributes: {
    weight: 2,
    apply(space, random) {
      const file = space.file();
      chownSync(file, random.between(0, 2000), random.between(0, 2000));
      chmodSync(file, random.between(0, 0o7777) | 0o600);
    },
  },
  setXattr: {
    weight: 4,
    apply(space, random) {
      const path = random.oneIn(4) ? space.folder() : space.file();
      setXattr(path, `user.key${random.between(0, 3)}`, random.noise(random.between(0, 300)));
    },
  },
  removeXattr: {
    weight: 2,
    apply(space) {
      const file = space.file();
      const [xattr] = readXattrs(file);
      if (xattr) removeXattr(file, xattr.name.toString());
    },
  },
  reflink: { weight: 2, apply: (space) => reflink(space.file(), space.newPath()) },
  reflinkRange: {
    weight: 4,
    apply(space, random) {
      const source = space.file();
      const sectors = Math.floor(statSync(source).size / SECTOR);
      if (sectors === 0) return;
      const first = random.between(0, sectors - 1);
      const length = random.between(1, sectors - first) * SECTOR;
      const to = random.between(0, 32) * SECTOR;
      reflink(source, space.file(), { from: first * SECTOR, to, length });
    },
  },
  createNoCow: {
    weight: 1,
    apply(space) {
      const path = space.newPath();
      writeFileSync(path, "");
      run("chattr", "+C", path);
      appendFileSync(path, space.content());
    },
  },
  fsync: {
    weight: 5,
    apply: (space, random) => fsync(random.oneIn(4) ? space.folder() : space.file()),
  },
  commit: { weight: 2, commits: true, apply: (space) => commit(space.top) },
  switchCompression: {
    weight: 1,
    commits: true,
    apply: (space, random) =>
      remount(space.top, `compress=${random.pick(["no", "zlib", "lzo", "zstd"])}`),
  },
  createSubvolume: {
    weight: 2,
    commits: true,
    apply(space) {
      const path = space.newPath();
      // mkdir reports a read-only parent by its errno, which btrfs(8) does not.
      mkdirSync(path);
      rmdirSync(path);
      btrfs("subvolume", "create", path);
    },
  },
  snapshot: {
    weight: 3,
    commits: true,
    apply(space, random) {
      const flags = random.oneIn(4) ? ["-r"] : [];
      // A snapshot's folders may be read-only, but the top one never is.
      const target = space.newPath(space.top);
      btrfs("subvolume", "snapshot", ...flags, space.subvolume() ?? space.top, target);
    },
  },
  deleteSubvolume: {
    weight: 1,
    commits: true,
    apply(space) {
      const subvolume = space.subvolume();
      if (!subvolume || btrfs("subvolume", "list", "-o", subvolume) !== "") return;
      btrfs("subvolume", "delete", subvolume);
    },
  },
  balance: {
    weight: 1,
    commits: true,
    apply: (space) => btrfs("balance", "start", "--full-balance", space.top),
  },
};
