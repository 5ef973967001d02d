/**
 * Hears, in order, of all that has come to lie in the folder, and tells the records, later names and
 * later borrowers. A file with ranges that were put off has its outcome after the last pass.
 */
import type { ByteString } from "../../base/byte-string.ts";
import type { Entry } from "../../files/namespace.ts";
import { holdsForAllNames, type Caveat } from "../../files/verdict.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Job, Loss, Outcome } from "../destination.ts";
import type { FirstName } from "../hard-links.ts";
import { failureCode } from "../host-errors.ts";
import type { SharedExtents } from "../sharing/shared-extents.ts";
import { setFindings, type Copy, type Mender } from "./again/mender.ts";
import type { Records } from "./records/records.ts";
import { hasShape, NO_SHAPE, shapeOf, statusAt, type Shape } from "./restored-file.ts";

/** Some filesystems clamp a time past this, or before 1970, in silence. */
const LATEST_SAFE_TIME = 2 ** 31 - 1;

/** Our copy of an entry, under its name. */
export interface PlacedCopy extends Copy {
  readonly entry: Entry;
  readonly path: ByteString;
  /** What its verdict held before any of it was read. */
  readonly listed: readonly Caveat[];
  readonly first: FirstName | undefined;
}

/** A copy that waits for the last pass, with the later names that are links to it. */
interface PutOffCopy {
  readonly copy: PlacedCopy;
  readonly shape: Shape;
  readonly links: PlacedCopy[];
}

interface Place {
  readonly top: ByteString;
  readonly records: Records;
  readonly takesSnapshots: boolean;
  readonly silentLosses: readonly Loss[];
}

export class Copies {
  /** By path. */
  private readonly putOff = new Map<ByteString, PutOffCopy>();

  constructor(
    private readonly job: Job,
    private readonly place: Place,
    private readonly mender: Mender,
    private readonly shared: SharedExtents,
  ) {}

  add(copy: PlacedCopy): void {
    const { entry, path, first } = copy;
    const { records } = this.place;
    const outcome = { entry, path, losses: this.withSilentLosses(copy.losses) };
    const shape = this.shapeOf(outcome);
    if (copy.isChanged) records.note(outcome, { entry, shape });
    this.job.links.note(entry, path);
    this.shared.settle(entry, { path, shape });
    const linked = first && !copy.losses.includes("hard-link") && this.putOff.get(first.path);
    if (linked) linked.links.push(copy);
    else if (copy.isPutOff) this.putOff.set(path, { copy, shape, links: [] });
    else records.tell(outcome);
  }

  /** Lets later files borrow from one that this run did not write, or has mended. */
  offer({ entry, path, isChanged, losses }: PlacedCopy): void {
    if (entry.inode.type !== FileType.FILE || !(isChanged || this.place.takesSnapshots)) return;
    this.mender.offer(entry);
    const shape = this.shapeOf({ entry, path, losses: this.withSilentLosses(losses) });
    this.shared.settle(entry, { path, shape });
  }

  /** Without `losses`, it was not given its attributes. */
  addFolder(entry: Entry, path: ByteString, losses: Loss[] | undefined): void {
    const outcome = { entry, path, losses: losses ? this.withSilentLosses(losses) : [] };
    this.place.records.note(outcome);
    this.place.records.tell(outcome);
  }

  /** For an entry in whose place another file stays. What the journal knows of that one stands. */
  addOther(entry: Entry, outcome: Outcome): void {
    const { records } = this.place;
    const { size = NO_SHAPE.size } = records.journal.earlier.noteOn(outcome.path) ?? {};
    if (size === NO_SHAPE.size) records.note(outcome);
    this.job.links.note(entry, undefined);
    this.shared.settle(entry, {});
    records.tell(outcome);
  }

  /** For an entry that is not in the folder. Without a `reason`, its verdict has one. */
  fail(entry: Entry, path: ByteString, reason?: string): void {
    if (reason) entry.verdict.add("write-failed", reason);
    this.addOther(entry, { entry, path, losses: [] });
  }

  /** Now that all that reads easily is safe, the disk is asked for the rest. */
  async takeLastPass(): Promise<void> {
    const { putOff, job, place } = this;
    if (putOff.size === 0) return;
    await place.records.journal.flush();
    job.task.begin("Reading the bad areas", putOff.size, "items");
    for (const [path, { copy, shape, links }] of putOff) {
      const losses = await this.insist(copy, shape);
      const mended = {
        ...copy,
        losses: losses ?? copy.losses,
        isPutOff: false,
        isChanged: !!losses,
      };
      putOff.delete(path);
      if (losses) this.offer(mended);
      this.add(mended);
      for (const link of links) {
        setFindings(link.entry, copy.entry.verdict.caveats.filter(holdsForAllNames));
        this.add({ ...link, isChanged: !!losses });
      }
      job.task.advance(1);
      if (job.task.due) await job.task.pause();
    }
  }

  /** The outcomes so far of the files that still wait for the last pass. */
  unfinished(): Outcome[] {
    return [...this.putOff.values()].flatMap(({ copy, links }) => [copy, ...links]);
  }

  /** Undefined if the file cannot be had, or the user has been at it meanwhile. Its findings then stand. */
  private async insist(
    { entry, path, listed, losses }: PlacedCopy,
    shape: Shape,
  ): Promise<Loss[] | undefined> {
    const address = `${this.place.top}/${path}`;
    const status = statusAt(address);
    if (!status || !hasShape(status, shape)) return undefined;
    try {
      return await this.mender.insist(entry, listed, address, losses);
    } catch (error) {
      failureCode(error);
      return undefined;
    }
  }

  private withSilentLosses(losses: Loss[]): Loss[] {
    for (const loss of this.place.silentLosses) if (!losses.includes(loss)) losses.push(loss);
    return losses;
  }

  /** Nearly always, that takes no system call. */
  private shapeOf({ entry, path, losses }: Outcome & { entry: Entry }): Shape {
    const { type, size, attributes } = entry.inode;
    const modified = attributes?.modified.seconds ?? -1;
    const isAsStated =
      modified >= 0 &&
      modified <= LATEST_SAFE_TIME &&
      !entry.verdict.showsDamage &&
      !losses.includes("times") &&
      !losses.includes("symlink");
    if (isAsStated) return { size: type === FileType.FILE ? size : 0, modified };
    const status = statusAt(`${this.place.top}/${path}`);
    return status ? shapeOf(status) : NO_SHAPE;
  }
}
