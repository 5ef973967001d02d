import { bytesOf } from "../../base/byte-string.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { roundDown, roundUp } from "../../base/numbers.ts";
import type { Entry } from "../../files/namespace.ts";
import { FileType } from "../../ondisk/file-items.ts";
import {
  OPEN_FOLDER,
  PRIVATE_FILE,
  type Destination,
  type Job,
  type Loss,
} from "../destination.ts";
import { ExtentCache } from "../sharing/extent-cache.ts";
import { symlinkTarget } from "../symlink-target.ts";
import { BLOCK_SIZE, headersOf, MemberType, type TarMember } from "./pax.ts";
import { TarOutput } from "./tar-output.ts";

/** An archive is written in records of 20 blocks, and ends with two blocks of zeros. */
const RECORD_SIZE = 20 * BLOCK_SIZE;
const END_MARK_SIZE = 2 * BLOCK_SIZE;

const SPECIAL_TYPES: Partial<Record<number, TarMember["type"]>> = {
  [FileType.CHRDEV]: MemberType.CHARACTER_DEVICE,
  [FileType.BLKDEV]: MemberType.BLOCK_DEVICE,
  [FileType.FIFO]: MemberType.FIFO,
};

/** Restores into a pax archive. The root directory has no member, so unpacking leaves its own alone. */
export class TarDestination implements Destination {
  private readonly output: TarOutput;
  private readonly cache: ExtentCache;
  private readonly now = { seconds: Math.floor(Date.now() / 1000), nanoseconds: 0 };

  constructor(
    write: (bytes: Uint8Array) => void,
    private readonly job: Job,
    takesSnapshots: boolean,
  ) {
    this.cache = new ExtentCache(job.content, takesSnapshots);
    this.output = new TarOutput(write);
  }

  enter(entry: Entry): void {
    if (entry.path) this.putHeaders(entry, { type: MemberType.FOLDER, path: `${entry.path}/` });
  }

  leave(entry: Entry): void {
    this.record(entry, []);
    if (entry.path) return;
    const { output } = this;
    output.fillTo(roundUp(output.position + END_MARK_SIZE, RECORD_SIZE));
    output.flush();
  }

  async add(entry: Entry): Promise<void> {
    const first = this.job.links.take(entry);
    const { type } = entry.inode;
    const special = SPECIAL_TYPES[type];
    const target = type === FileType.SYMLINK && symlinkTarget(this.job.content, entry);
    if (first) {
      entry.verdict.addAll(first.caveats);
      this.putHeaders(entry, { type: MemberType.HARD_LINK, linkPath: first.path, xattrs: [] });
    } else if (target) {
      this.putHeaders(entry, { type: MemberType.SYMLINK, linkPath: target.toString("latin1") });
    } else if (special) {
      this.putHeaders(entry, { type: special });
    } else if (type === FileType.SOCK) {
      entry.verdict.add("not-creatable", "an archive cannot hold a socket");
    } else if (entry.verdict.status !== "lost") {
      await this.putFile(entry);
    }
    this.job.links.note(entry, entry.path);
    this.record(entry, target === undefined ? ["symlink"] : []);
  }

  private record(entry: Entry, losses: Loss[]): void {
    const { status } = entry.verdict;
    if (status === "damaged" || status === "lost") this.job.watch.check();
    this.job.record({ entry, path: entry.path, losses });
  }

  private putHeaders(
    { path, inode }: Entry,
    parts: Pick<TarMember, "type"> & Partial<TarMember>,
  ): void {
    const attributes = inode.attributes ?? {
      permissions: inode.type === FileType.DIR ? OPEN_FOLDER : PRIVATE_FILE,
      ...{ uid: 0, gid: 0, major: 0, minor: 0, accessed: this.now, modified: this.now },
    };
    this.output.put(headersOf({ path, size: 0, attributes, xattrs: inode.xattrs, ...parts }));
  }

  private async putFile(entry: Entry): Promise<void> {
    const { output } = this;
    const { content, task } = this.job;
    const { size } = entry.inode;
    // GNU tar takes each run of a sparse file to start a block.
    const runs = new IntervalSet();
    for (const { start, end } of content.slices(entry)) {
      runs.add(roundDown(start, BLOCK_SIZE), Math.min(roundUp(end, BLOCK_SIZE), size));
    }
    const stored = runs.total;
    if (stored === size) {
      this.putHeaders(entry, { type: MemberType.FILE, size });
    } else {
      const map = sparseMap(runs, size);
      const whole = roundUp(map.length, BLOCK_SIZE) + stored;
      this.putHeaders(entry, { type: MemberType.FILE, size: whole, realSize: size });
      output.put(map);
      output.padTo(BLOCK_SIZE);
    }

    const end = output.position + stored;
    let covered = 0;
    for (const { offset, bytes } of this.cache.pieces(entry)) {
      // The header has fixed the runs, whatever a failing disk now says of the extents.
      if (runs.covered(offset, offset + bytes.length) < bytes.length) {
        entry.verdict.addRange("extents-lost", offset, offset + bytes.length);
        continue;
      }
      output.fillTo(output.position + runs.covered(covered, offset));
      output.put(bytes);
      covered = offset + bytes.length;
      task.advance(bytes.length);
      if (task.due) await task.pause();
    }
    output.fillTo(roundUp(end, BLOCK_SIZE));
  }
}

/** GNU's format 1.0: the number of runs, then each one's offset and length. The last marks the end. */
function sparseMap(runs: IntervalSet, size: number): Buffer {
  let count = 1;
  let lines = "";
  for (const [start, end] of runs) {
    count++;
    lines += `${start}\n${end - start}\n`;
  }
  return bytesOf(`${count}\n${lines}${size}\n0\n`);
}
