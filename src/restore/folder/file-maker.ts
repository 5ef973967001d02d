import { linkSync, symlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { makeNode } from "../../base/platform.ts";
import { FileType, modeOfFileType } from "../../ondisk/file-items.ts";
import { PRIVATE_FILE, type Job, type Waiting } from "../destination.ts";
import type { FirstName } from "../hard-links.ts";
import { failureCode, succeeds, systemCode } from "../host-errors.ts";
import { symlinkTarget } from "../symlink-target.ts";
import { applyAttributes } from "./attributes.ts";
import { withShortAddress } from "./host-folder.ts";
import type { TemporaryFile } from "./temporary-file.ts";
import type { WriteQueue } from "./write-queue.ts";

/** Makes a file of any kind on the host, or the next best thing that the host allows. */
export class FileMaker {
  constructor(
    private readonly job: Job,
    private readonly queue: WriteQueue,
    private readonly top: ByteString,
    private readonly hasSymlinks: boolean,
  ) {}

  make(temporary: TemporaryFile, first: FirstName | undefined): Waiting {
    if (first) {
      const isLinked = makeLink(temporary, `${this.top}/${first.path}`);
      if (isLinked) return temporary.entry.verdict.addAll(first.caveats);
      temporary.losses.push("hard-link");
    }
    const { type } = temporary.entry.inode;
    if (type === FileType.SYMLINK) {
      if (this.hasSymlinks && this.makeSymlink(temporary)) return;
      temporary.losses.push("symlink");
    } else if (type !== FileType.FILE) {
      return makeSpecial(temporary);
    }
    return this.queue.write(temporary);
  }

  private makeSymlink(temporary: TemporaryFile): boolean {
    const target = symlinkTarget(this.job.content, temporary.entry);
    if (!target || !succeeds(() => symlinkSync(target, toHostPath(temporary.address)))) {
      return false;
    }
    giveAttributes(temporary);
    return true;
  }
}

function makeLink({ address }: TemporaryFile, firstName: ByteString): boolean {
  const link = (first: ByteString): void => linkSync(toHostPath(first), toHostPath(address));
  return succeeds(() => withShortAddress(firstName, link));
}

function makeSpecial(temporary: TemporaryFile): void {
  const { inode, verdict } = temporary.entry;
  const { major = 0, minor = 0 } = inode.attributes ?? {};
  try {
    makeNode(temporary.address, modeOfFileType(inode.type) | PRIVATE_FILE, major, minor);
  } catch (error) {
    // Some FUSE filesystems make a regular file instead, which the kernel answers with EIO.
    if (systemCode(error) !== "EIO") failureCode(error);
    verdict.add("not-creatable");
    return;
  }
  giveAttributes(temporary);
}

function giveAttributes({ address, entry, losses }: TemporaryFile): void {
  losses.push(...applyAttributes(address, entry.inode));
}
