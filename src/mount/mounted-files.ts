/** What a mount shows of a namespace, and how damage looks to a program that uses it. */
import { bytesOf, type ByteString } from "../base/byte-string.ts";
import { LruCache } from "../base/lru-cache.ts";
import type { Steps } from "../base/resumable.ts";
import type { Task } from "../base/task.ts";
import type { Entry, ListedName, Namespace } from "../files/namespace.ts";
import type { Status } from "../files/verdict.ts";
import { FileType, MAX_NAME_LENGTH } from "../ondisk/file-items.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";
import { FileReader, Windows, withOwnVerdict } from "./file-reader.ts";
import { NodeTable, type NodeId } from "./nodes.ts";
import type { Errno } from "./protocol.ts";
import { shownType, statOf, type Stat } from "./stat.ts";

export const STATUS_XATTR = "user.btrfs-doctor.status";
const STATUSES_KEPT = 1024;

/** Hears of what is used and has a caveat, as often as it is. */
export interface Witness {
  /** It is still open, so more may be found. */
  damaged(entry: Entry): void;
  used(entry: Entry): void;
}

export interface MountOptions {
  /** Give damaged bytes as a restore would write them, and not EIO. */
  readonly bestEffort?: boolean;
  readonly witness: Witness;
}

/** A file under a name that the kernel now holds. */
export interface Named {
  readonly id: NodeId;
  readonly stat: Stat;
}

export class MountedFiles {
  readonly nodes: NodeTable;
  private readonly readers = new Map<number, FileReader>();
  private readonly windows = new Windows();
  /** Programs ask for the size of an xattr first, and then again for its value. */
  private readonly statuses = new LruCache<ByteString, Status>(STATUSES_KEPT);
  private lastHandle = 0;

  constructor(
    private readonly namespace: Namespace,
    private readonly options: MountOptions,
    private readonly task: Task,
  ) {
    this.nodes = new NodeTable(namespace);
  }

  stat(entry: Entry): Stat {
    return statOf(this.namespace.content, entry);
  }

  /** In a directory that has lost names, any name may be one of them. */
  *lookup(id: NodeId, directory: Entry, name: ByteString): Steps<Named | Errno> {
    const { namespace } = this;
    if (!this.is(directory, FileType.DIR)) return "ENOTDIR";
    if (name.length > MAX_NAME_LENGTH) return "ENAMETOOLONG";
    yield* namespace.prepare(directory, name);
    const found = namespace.find(directory, name);
    if (found.state === "found") {
      const isListed = namespace.memberAt(directory, found.value.cookie)?.name === name;
      return this.give(id, directory, found.value, isListed);
    }
    namespace.judgeListing(directory);
    if (found.state === "lost") directory.verdict.add("names-lost");
    this.tell(directory);
    return lacksNames(directory) ? "EIO" : "ENOENT";
  }

  /**
   * The members after a cookie. A directory that has lost some lists the others without an error,
   * at which cp and tar would drop them all.
   */
  *list(directory: Entry, after: number): Steps<Iterable<ListedName> | Errno> {
    const { namespace } = this;
    if (!this.is(directory, FileType.DIR)) return "ENOTDIR";
    yield* namespace.prepare(directory);
    namespace.judgeListing(directory);
    if (after === 0) this.tell(directory);
    const isLost = lacksNames(directory) && namespace.readdir(directory).next().done;
    return isLost && !this.options.bestEffort ? "EIO" : this.members(directory, after);
  }

  /** Hands the kernel one of a directory's members. */
  give(id: NodeId, directory: Entry, member: ListedName, isListed = true): Named {
    const entry = this.namespace.open(directory, member);
    const stat = this.stat(entry);
    // A program that copies a file without content need not open it.
    if (entry.inode.size === 0 && entry.inode.type !== FileType.DIR) this.tell(entry);
    return { id: this.nodes.give(id, member, entry, isListed), stat };
  }

  /** As `stat`, of a member that the kernel is not handed. */
  statMember(directory: Entry, member: ListedName): Stat {
    return this.stat(this.namespace.open(directory, member));
  }

  readlink(entry: Entry): Uint8Array | Errno {
    const target =
      entry.inode.type === FileType.SYMLINK && symlinkTarget(this.namespace.content, entry);
    if (!target) return "EINVAL";
    this.tell(entry);
    return isDamaged(entry) && !this.options.bestEffort ? "EIO" : target;
  }

  /** Gives a handle. */
  *open(entry: Entry): Steps<number | Errno> {
    if (!this.is(entry, FileType.FILE)) return this.is(entry, FileType.DIR) ? "EISDIR" : "EINVAL";
    if (entry.verdict.status === "lost") {
      this.tell(entry);
      return "EIO";
    }
    const reader = yield* FileReader.open(this.namespace, this.windows, entry, this.task);
    this.readers.set(++this.lastHandle, reader);
    return this.lastHandle;
  }

  /**
   * All or nothing, since the kernel takes a short answer for the end of the file. When a read ahead
   * fails, it asks again for each page that is wanted, so that only the damaged pages give EIO.
   */
  read(handle: number, offset: number, length: number): Uint8Array | Errno {
    const reader = this.readers.get(handle);
    if (!reader) return "EBADF";
    const { bytes, isDamaged } = reader.read(offset, length);
    if (isDamaged) this.options.witness.damaged(reader.entry);
    return isDamaged && !this.options.bestEffort ? "EIO" : bytes;
  }

  seek(handle: number, offset: number, wanted: "data" | "hole"): number | Errno {
    const reader = this.readers.get(handle);
    return reader ? (reader.seek(offset, wanted) ?? "ENXIO") : "EBADF";
  }

  release(handle: number): void {
    const reader = this.readers.get(handle);
    this.readers.delete(handle);
    if (reader) this.tell(reader.entry);
  }

  /** For the end of a mount, when files may still be open. */
  releaseAll(): void {
    for (const handle of this.readers.keys()) this.release(handle);
  }

  *xattr(entry: Entry, name: ByteString): Steps<Uint8Array | Errno> {
    if (name === STATUS_XATTR) return bytesOf(yield* this.statusOf(entry));
    return entry.inode.xattrs.find((xattr) => xattr.name === name)?.value ?? "ENODATA";
  }

  /** Without the status, so that no copy carries it. */
  xattrNames(entry: Entry): ByteString[] {
    if (entry.verdict.caveats.some(({ cause }) => cause === "xattrs-lost")) this.tell(entry);
    const names = entry.inode.xattrs.map(({ name }) => name);
    return [...new Set(names)].filter((name) => name !== STATUS_XATTR && /^[^\0]+$/.test(name));
  }

  /** Reads all of the file, since nothing less can call it intact. */
  private *statusOf(entry: Entry): Steps<Status> {
    const { namespace, statuses, task } = this;
    const known = statuses.get(entry.path);
    if (known) return known;
    const whole = withOwnVerdict(entry);
    if (this.is(entry, FileType.DIR)) {
      yield* namespace.prepare(whole);
      namespace.judgeListing(whole);
    } else {
      for (const pieces = namespace.read(whole); !pieces.next().done;) if (task.due) yield;
    }
    this.tell(whole);
    statuses.set(entry.path, whole.verdict.status);
    return whole.verdict.status;
  }

  /** A failing disk can lose names in the middle of a listing. */
  private *members(directory: Entry, after: number): Generator<ListedName> {
    yield* this.namespace.readdir(directory, { after });
    this.tell(directory);
  }

  private is(entry: Entry, type: number): boolean {
    return shownType(this.namespace.content, entry) === type;
  }

  private tell(entry: Entry): void {
    if (entry.verdict.caveats.length > 0) this.options.witness.used(entry);
  }
}

function lacksNames({ verdict }: Entry): boolean {
  return verdict.caveats.some(({ cause }) => cause === "names-lost");
}

function isDamaged({ verdict }: Entry): boolean {
  return verdict.status === "damaged";
}
