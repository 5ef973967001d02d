import {
  closeSync,
  constants,
  copyFileSync,
  ftruncateSync,
  openSync,
  symlinkSync,
  writeSync,
} from "node:fs";
import { toHostPath, type ByteString } from "../base/byte-string.ts";
import { makeNode } from "../base/platform.ts";
import type { Task } from "../base/task.ts";
import type { ContentReader } from "../files/content.ts";
import { FileType, modeOfFileType } from "../ondisk/file-items.ts";
import { applyAttributes } from "./attributes.ts";
import type { CloneSources } from "./clone-sources.ts";
import type { Loss } from "./destination.ts";
import { failureCode, succeeds } from "./host-errors.ts";
import { symlinkTarget } from "./symlink-target.ts";
import type { Entry } from "./walk.ts";

const PRIVATE_FILE = 0o600;
/** The answers of a destination that can never clone. */
const CLONE_REFUSALS = ["ENOTSUP", "EOPNOTSUPP", "ENOTTY", "ENOSYS", "EXDEV"];

/** Makes one file, symlink or special file on the host, with its content and attributes. */
export class FileWriter {
  constructor(
    private readonly content: ContentReader,
    private readonly task: Task,
    private clones: CloneSources | undefined,
  ) {}

  /** Nothing may exist at `address`. */
  async write(address: ByteString, entry: Entry): Promise<Loss[]> {
    switch (entry.inode.type) {
      case FileType.FILE:
        return this.writeRegular(address, entry);
      case FileType.SYMLINK:
        return this.writeSymlink(address, entry);
      default:
        return writeSpecial(address, entry);
    }
  }

  /** Tells where the file that was written last has ended up. */
  notePlace(entry: Entry, address: ByteString): void {
    this.clones?.offer(entry, address);
  }

  private async writeRegular(address: ByteString, entry: Entry): Promise<Loss[]> {
    const { task } = this;
    if (this.clone(address, entry)) return applyAttributes(address, entry.inode);
    const descriptor = openSync(toHostPath(address), "wx", PRIVATE_FILE);
    try {
      let end = 0;
      for (const { offset, bytes } of this.content.pieces(entry)) {
        for (let done = 0; done < bytes.length;) {
          done += writeSync(descriptor, bytes, done, bytes.length - done, offset + done);
        }
        if (bytes.length > 0) end = offset + bytes.length;
        task.advance(bytes.length);
        if (task.due) await task.pause();
      }
      if (end < entry.inode.size) extend(descriptor, entry, end);
      return applyAttributes(descriptor, entry.inode);
    } finally {
      closeSync(descriptor);
    }
  }

  private clone(address: ByteString, entry: Entry): boolean {
    const source = this.clones?.find(entry);
    if (source === undefined) return false;
    const flags = constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE_FORCE;
    try {
      copyFileSync(toHostPath(source), toHostPath(address), flags);
      return true;
    } catch (error) {
      if (CLONE_REFUSALS.includes(failureCode(error))) this.clones = undefined;
      return false;
    }
  }

  private async writeSymlink(address: ByteString, entry: Entry): Promise<Loss[]> {
    const target = symlinkTarget(this.content, entry);
    if (target && succeeds(() => symlinkSync(target, toHostPath(address)))) {
      return applyAttributes(address, entry.inode);
    }
    return [...(await this.writeRegular(address, entry)), "symlink"];
  }
}

/** A size that the destination cannot hold does not cost the data before it. */
function extend(descriptor: number, { inode, verdict }: Entry, end: number): void {
  try {
    ftruncateSync(descriptor, inode.size);
  } catch (error) {
    if (failureCode(error) !== "EFBIG") throw error;
    verdict.addRange("cut-short", end, inode.size);
  }
}

function writeSpecial(address: ByteString, { inode, verdict }: Entry): Loss[] {
  const { major = 0, minor = 0 } = inode.attributes ?? {};
  try {
    makeNode(address, modeOfFileType(inode.type) | PRIVATE_FILE, major, minor);
  } catch (error) {
    failureCode(error);
    verdict.add("not-creatable");
    return [];
  }
  return applyAttributes(address, inode);
}
