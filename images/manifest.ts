/** What a folder holds, as plain data: the measure that restored files are held against. */
import { createHash } from "node:crypto";
import {
  constants,
  lstatSync,
  readdirSync,
  readlinkSync,
  statfsSync,
  type BigIntStats,
} from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { type BlockVisitor, visitNonZeroBlocks, visitNonZeroFileBlocks } from "./sparse.ts";
import { hasSystemCalls, readXattrs } from "./system-calls.ts";

const fileTypes = {
  [constants.S_IFREG]: "file",
  [constants.S_IFDIR]: "directory",
  [constants.S_IFLNK]: "symlink",
  [constants.S_IFIFO]: "fifo",
  [constants.S_IFSOCK]: "socket",
  [constants.S_IFCHR]: "char",
  [constants.S_IFBLK]: "block",
} as const;

export interface ManifestEntry {
  type: (typeof fileTypes)[number];
  /** The permission, setuid, setgid and sticky bits. */
  mode: number;
  uid: number;
  gid: number;
  /** Nanoseconds, in decimal. Absent for the stub of a nested subvolume in a snapshot. */
  mtime?: string;
  /** Values in base64, by escaped name. Absent without koffi. */
  xattrs?: Record<string, string>;
  size?: number;
  /** See `contentHash`. */
  hash?: string;
  /** A symlink's target, escaped. */
  target?: string;
  /** As `stat` gives it. */
  rdev?: number;
  /** For an inode with several names, the first of them. */
  linkGroup?: string;
}

/** Entries by escaped path, relative to the folder, which has no entry itself. */
export type Manifest = Record<string, ManifestEntry>;

const PERMISSION_BITS = 0o7777;
const BTRFS_SUPER_MAGIC = 0x9123683e;
const EMPTY_SUBVOLUME_INODE = 2n;

/** Writes `%` and each byte that is not printable ASCII as `%XX`. */
export function escapeName(name: Uint8Array): string {
  return Buffer.from(name)
    .toString("latin1")
    .replace(/[^ -$&-~]/g, (byte) => `%${Buffer.from(byte, "latin1").toString("hex")}`);
}

export function unescapeName(escaped: string): Buffer {
  const text = escaped.replace(/%(..)/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  return Buffer.from(text, "latin1");
}

function hashBlocks(size: number, visitBlocks: (visit: BlockVisitor) => void): string {
  const hash = createHash("sha256").update(`${size};`);
  visitBlocks((offset, block) => hash.update(`${offset};`).update(block));
  return hash.digest("hex").slice(0, 32);
}

/** Covers the size and the blocks that are not zeros, so a hole costs nothing and equals zeros. */
export function contentHash(content: Uint8Array): string {
  return hashBlocks(content.length, (visit) => visitNonZeroBlocks(content, visit));
}

/** The kernel makes up this directory, and its time, on each mount. */
function isSubvolumeStub(path: Buffer, stats: BigIntStats): boolean {
  return (
    stats.ino === EMPTY_SUBVOLUME_INODE &&
    stats.isDirectory() &&
    statfsSync(path).type === BTRFS_SUPER_MAGIC
  );
}

function describeEntry(path: Buffer, stats: BigIntStats): ManifestEntry {
  const entry: ManifestEntry = {
    type: fileTypes[Number(stats.mode) & constants.S_IFMT]!,
    mode: Number(stats.mode) & PERMISSION_BITS,
    uid: Number(stats.uid),
    gid: Number(stats.gid),
  };
  const isStub = isSubvolumeStub(path, stats);
  if (!isStub) entry.mtime = String(stats.mtimeNs);
  if (hasSystemCalls) {
    const xattrs = isStub ? [] : readXattrs(path);
    entry.xattrs = Object.fromEntries(
      xattrs.map(({ name, value }) => [escapeName(name), value.toString("base64")]),
    );
  }
  if (stats.isFile()) {
    entry.size = Number(stats.size);
    entry.hash = hashBlocks(entry.size, (visit) => visitNonZeroFileBlocks(path, visit));
  } else if (stats.isSymbolicLink()) {
    entry.target = escapeName(readlinkSync(path, "buffer"));
  } else if (stats.isCharacterDevice() || stats.isBlockDevice()) {
    entry.rdev = Number(stats.rdev);
  }
  return entry;
}

export function describeTree(folder: string): Manifest {
  const entries = new Map<string, ManifestEntry>();
  const firstNames = new Map<string, string>();

  function describeFolder(parent: Buffer, prefix: string): void {
    for (const name of readdirSync(parent, "buffer").sort(Buffer.compare)) {
      const path = Buffer.concat([parent, Buffer.from("/"), name]);
      const key = prefix + escapeName(name);
      const stats = lstatSync(path, { bigint: true });
      const inode = `${stats.dev}:${stats.ino}`;
      const firstName = firstNames.get(inode);
      if (firstName !== undefined) {
        const first = entries.get(firstName)!;
        first.linkGroup = firstName;
        entries.set(key, { ...first });
        continue;
      }
      entries.set(key, describeEntry(path, stats));
      if (stats.isDirectory()) describeFolder(path, `${key}/`);
      else firstNames.set(inode, key);
    }
  }

  describeFolder(Buffer.from(folder), "");
  return Object.fromEntries(entries);
}

/** One line for each way in which two trees differ. A time or xattrs not known are not compared. */
export function manifestDifferences(
  expected: Manifest,
  actual: Manifest,
  ignored: (keyof ManifestEntry)[] = [],
): string[] {
  const unexpected = Object.keys(actual).filter((path) => !Object.hasOwn(expected, path));
  const differences = unexpected.map((path) => `${path}: unexpected`);
  for (const [path, wanted] of Object.entries(expected)) {
    if (!Object.hasOwn(actual, path)) {
      differences.push(`${path}: missing`);
      continue;
    }
    const found = actual[path]!;
    for (const field of Object.keys({ ...wanted, ...found }) as (keyof ManifestEntry)[]) {
      const isUnknown =
        (field === "mtime" || field === "xattrs") && !(wanted[field] && found[field]);
      if (isUnknown || ignored.includes(field)) continue;
      if (isDeepStrictEqual(wanted[field], found[field])) continue;
      const [is, not] = [found, wanted].map((entry) => JSON.stringify(entry[field]));
      differences.push(`${path}: ${field} is ${is}, not ${not}`);
    }
  }
  return differences;
}
