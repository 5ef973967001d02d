/** The steps that full and incremental streams are made of. They reach the stream in their order. */
import type { ByteString } from "../base/byte-string.ts";
import type { Task } from "../base/task.ts";
import type { ContentReader } from "../files/content.ts";
import type { Attributes, Xattr } from "../files/inode.ts";
import type { Entry } from "../files/namespace.ts";
import { holdsForAllNames, type Verdict } from "../files/verdict.ts";
import { FileType, modeOfFileType } from "../ondisk/file-items.ts";
import { OPEN_FOLDER, type Loss, type Outcome } from "../restore/destination.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";
import { ContentSender, type ContentOptions } from "./file-content.ts";
import { ReadQueue } from "./read-queue.ts";
import { SendAttribute, SendCommand, type StreamWriter } from "./stream.ts";
import { canSend, COMPRESSION_XATTR, isInherited } from "./xattrs.ts";

/** A receiver joins each path to that of its folder, and takes no more than PATH_MAX. */
export const LONGEST_PATH = 4095 - 256;

/** By FileType. */
const CREATORS: Readonly<Record<number, number>> = {
  [FileType.FILE]: SendCommand.MKFILE,
  [FileType.DIR]: SendCommand.MKDIR,
  [FileType.CHRDEV]: SendCommand.MKNOD,
  [FileType.BLKDEV]: SendCommand.MKNOD,
  [FileType.FIFO]: SendCommand.MKFIFO,
  [FileType.SOCK]: SendCommand.MKSOCK,
};

export interface SenderOptions extends ContentOptions {
  /** Hears of each file and directory once it is sent, or left out. */
  readonly onOutcome: (outcome: Outcome) => void;
}

export class Sender {
  readonly contents: ContentSender;
  private readonly queue: ReadQueue;

  constructor(
    private readonly stream: StreamWriter,
    private readonly content: ContentReader,
    private readonly options: SenderOptions,
    readonly task: Task,
  ) {
    this.queue = new ReadQueue(content);
    this.contents = new ContentSender(stream, this.queue, content, options, task);
  }

  /** False, with its outcome told, for what a receiver could not make. */
  admits(entry: Entry): boolean {
    const isTooDeep = entry.path.length > LONGEST_PATH;
    if (isTooDeep) entry.verdict.add("write-failed", "its path is too long for btrfs receive");
    else if (entry.inode.type !== FileType.UNKNOWN) return true;
    this.leaveOut(entry);
    return false;
  }

  leaveOut(entry: Entry): void {
    if (entry.verdict.status !== "lost") entry.verdict.add("nothing-left");
    this.queue.add(() => this.options.onOutcome({ entry, path: entry.path, losses: [] }));
  }

  /** Makes anything but a directory, with all that it has. */
  async createFile(entry: Entry): Promise<void> {
    const { type, xattrs } = entry.inode;
    const target = type === FileType.SYMLINK ? symlinkTarget(this.content, entry) : undefined;
    const isDemoted = type === FileType.SYMLINK && !target;
    this.queue.add(() => {
      this.create(
        entry,
        target ? SendCommand.SYMLINK : (CREATORS[type] ?? SendCommand.MKFILE),
        target,
      );
      // It decides how the receiver stores the data that follows.
      const compression = xattrs.find(({ name }) => name === COMPRESSION_XATTR);
      if (compression) this.setXattr(entry, compression);
    });
    if (type === FileType.FILE || isDemoted) await this.contents.send(entry);
    this.complete(entry, isDemoted ? ["symlink"] : []);
  }

  createDirectory(entry: Entry): void {
    this.queue.add(() => {
      this.create(entry, SendCommand.MKDIR);
      if (!entry.inode.attributes) this.setMode(entry.path, OPEN_FOLDER);
    });
  }

  link(path: ByteString, existing: ByteString): void {
    this.queue.add(() =>
      this.stream.begin(SendCommand.LINK, path).text(SendAttribute.PATH_LINK, existing).end(),
    );
  }

  /** Tells the outcome for a further name of a file that has been sent with this verdict. */
  completeName(entry: Entry, first: Verdict): void {
    this.queue.add(() => {
      entry.verdict.addAll(first.caveats.filter(holdsForAllNames));
      this.options.onOutcome({ entry, path: entry.path, losses: [] });
    });
  }

  rename(from: ByteString, to: ByteString): void {
    this.queue.add(() =>
      this.stream.begin(SendCommand.RENAME, from).text(SendAttribute.PATH_TO, to).end(),
    );
  }

  /** Makes a file or a directory that will be gone again at the end. */
  createTemporary(command: number, path: ByteString): void {
    this.queue.add(() => this.stream.begin(command, path).u64(SendAttribute.INO, 0).end());
  }

  /** By UNLINK or RMDIR. */
  remove(command: number, path: ByteString): void {
    this.queue.add(() => this.stream.begin(command, path).end());
  }

  /** Takes away those that go, and those that new files would inherit. `complete` sets the rest anew. */
  removeXattrs(before: Entry, after: Entry): void {
    const { protocol } = this.stream;
    const staying = after.inode.xattrs.filter(
      (xattr) => !isInherited(xattr) && canSend(xattr, after, protocol),
    );
    const names = new Set(staying.map(({ name }) => name));
    for (const xattr of before.inode.xattrs) {
      if (names.has(xattr.name) || !canSend(xattr, before, protocol)) continue;
      this.queue.add(() => {
        this.stream.begin(SendCommand.REMOVE_XATTR, before.path);
        this.stream.text(SendAttribute.XATTR_NAME, xattr.name).end();
      });
    }
  }

  /**
   * Sets the attributes, when nothing more will be done to the file or in the directory. The order
   * matters: a write or a change of owner clears setuid and capabilities, and an ACL sets the mode.
   */
  complete(entry: Entry, losses: Loss[] = []): void {
    this.queue.add(() => {
      const { stream } = this;
      const { path, inode } = entry;
      const { attributes, type } = inode;
      if (attributes) {
        stream.begin(SendCommand.CHOWN, path);
        stream.u64(SendAttribute.UID, attributes.uid).u64(SendAttribute.GID, attributes.gid).end();
      }
      const unset = inode.xattrs.filter((xattr) => !this.setXattr(entry, xattr));
      if (unset.length > 0) losses.push("xattrs");
      if (attributes && type !== FileType.SYMLINK) this.setMode(path, attributes.permissions);
      if (attributes) this.setTimes(path, attributes);
      this.options.onOutcome({ entry, path, losses });
    });
  }

  finish(): void {
    this.queue.flush();
    this.stream.finish();
  }

  private create({ path, inode }: Entry, command: number, target?: Uint8Array): void {
    const { stream } = this;
    stream.begin(command, path).u64(SendAttribute.INO, inode.number);
    if (target) stream.bytes(SendAttribute.PATH_LINK, target);
    else if (command !== SendCommand.MKFILE && command !== SendCommand.MKDIR) {
      const { major = 0, minor = 0, permissions = 0 } = inode.attributes ?? {};
      stream.u64(SendAttribute.RDEV, deviceNumber(major, minor));
      stream.u64(SendAttribute.MODE, modeOfFileType(inode.type) | permissions);
    }
    stream.end();
  }

  private setXattr(entry: Entry, xattr: Xattr): boolean {
    if (!canSend(xattr, entry, this.stream.protocol)) return false;
    this.stream
      .begin(SendCommand.SET_XATTR, entry.path)
      .text(SendAttribute.XATTR_NAME, xattr.name)
      .bytes(SendAttribute.XATTR_DATA, xattr.value)
      .end();
    return true;
  }

  private setMode(path: ByteString, permissions: number): void {
    this.stream.begin(SendCommand.CHMOD, path).u64(SendAttribute.MODE, permissions).end();
  }

  private setTimes(path: ByteString, { accessed, modified, changed, created }: Attributes): void {
    const { stream } = this;
    stream
      .begin(SendCommand.UTIMES, path)
      .time(SendAttribute.ATIME, accessed)
      .time(SendAttribute.MTIME, modified)
      .time(SendAttribute.CTIME, changed);
    if (stream.protocol > 1) stream.time(SendAttribute.OTIME, created);
    stream.end();
  }
}

/** As mknod(2) takes it. */
function deviceNumber(major: number, minor: number): number {
  return ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;
}
