import { linkSync, symlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { makeNode } from "../../base/platform.ts";
import { FileType, modeOfFileType } from "../../ondisk/file-items.ts";
import { PRIVATE_FILE, type Job } from "../destination.ts";
import { failureCode, succeeds, systemCode } from "../host-errors.ts";
import { storedBytes } from "../plan.ts";
import { symlinkTarget } from "../symlink-target.ts";
import { applyAttributes } from "./attributes.ts";
import type { Clones } from "./clones.ts";
import type { Draft } from "./draft.ts";
import { withShortAddress } from "./host-folder.ts";
import type { WriteQueue } from "./write-queue.ts";

/** Makes a file of any kind on the host, or the next best thing that the host allows. */
export class DraftMaker {
  constructor(
    private readonly job: Job,
    private readonly queue: WriteQueue,
    private readonly clones: Clones | undefined,
  ) {}

  /** `firstName` is the address of an earlier name of the same inode. */
  async make(draft: Draft, firstName: ByteString | undefined): Promise<void> {
    if (firstName !== undefined) {
      if (makeLink(draft, firstName)) return;
      draft.losses.push("hard-link");
    }
    const { type } = draft.entry.inode;
    if (type === FileType.SYMLINK) {
      if (this.makeSymlink(draft)) return;
      draft.losses.push("symlink");
    } else if (type !== FileType.FILE) {
      return makeSpecial(draft);
    } else if (this.clones && (await this.clones.make(draft))) {
      this.job.task.advance(storedBytes(draft.entry.inode));
      return giveAttributes(draft);
    }
    return this.queue.write(draft);
  }

  private makeSymlink(draft: Draft): boolean {
    const target = symlinkTarget(this.job.content, draft.entry);
    if (!target || !succeeds(() => symlinkSync(target, toHostPath(draft.address)))) return false;
    giveAttributes(draft);
    return true;
  }
}

function makeLink({ address }: Draft, firstName: ByteString): boolean {
  const link = (first: ByteString): void => linkSync(toHostPath(first), toHostPath(address));
  return succeeds(() => withShortAddress(firstName, link));
}

function makeSpecial(draft: Draft): void {
  const { inode, verdict } = draft.entry;
  const { major = 0, minor = 0 } = inode.attributes ?? {};
  try {
    makeNode(draft.address, modeOfFileType(inode.type) | PRIVATE_FILE, major, minor);
  } catch (error) {
    // Some FUSE filesystems make a regular file instead, which the kernel answers with EIO.
    if (systemCode(error) !== "EIO") failureCode(error);
    verdict.add("not-creatable");
    return;
  }
  giveAttributes(draft);
}

function giveAttributes({ address, entry, losses }: Draft): void {
  losses.push(...applyAttributes(address, entry.inode));
}
