import { mkdirSync, renameSync, unlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { joinPath, type Entry } from "../../files/namespace.ts";
import type { Caveat } from "../../files/verdict.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Destination, Job, Waiting } from "../destination.ts";
import type { FirstName } from "../hard-links.ts";
import { essential, failureCode, systemCode, unlessFatal } from "../host-errors.ts";
import { storedBytes } from "../plan.ts";
import { Lender } from "../sharing/lender.ts";
import { SharedExtents } from "../sharing/shared-extents.ts";
import type { Abilities } from "./abilities.ts";
import { EarlierFiles, type Policy, type Rival } from "./again/earlier-files.ts";
import { Mender } from "./again/mender.ts";
import { applyAttributes } from "./attributes.ts";
import { Copies } from "./copies.ts";
import { FileMaker } from "./file-maker.ts";
import {
  choiceOfName,
  HostFolder,
  makeWritable,
  OWNER_ONLY,
  refusesName,
  type Slot,
} from "./host-folder.ts";
import { flushPath } from "./records/flusher.ts";
import type { Records } from "./records/records.ts";
import { statusAt } from "./restored-file.ts";
import { Room } from "./room.ts";
import { removeTemporary, TemporaryFile } from "./temporary-file.ts";
import { WriteQueue } from "./write-queue.ts";

/** What a folder's name may grow by, and the longest name of a file in it. */
const ROOM_FOR_NAMES = 300;

export interface FolderParts extends Abilities, Policy {
  readonly records: Records;
  readonly takesSnapshots: boolean;
  readonly workers: number;
}

/** A folder that could not be made, and the code of the failure. */
interface MissingFolder {
  readonly path: ByteString;
  readonly code: string;
}

/** A file on its way to a folder. */
interface Arrival {
  readonly folder: HostFolder;
  readonly entry: Entry;
  /** Where it goes if its name is free. */
  readonly path: ByteString;
  /** What its verdict held before any of it was read. */
  readonly listed: readonly Caveat[];
  readonly first: FirstName | undefined;
  /** What it is to replace, unless it turns out worse. */
  readonly rival: Rival | undefined;
}

/**
 * Restores into a folder. No write follows a symlink: a folder is entered only if it was just made
 * or is seen to be one, and a file is made as a temporary file and then renamed.
 */
export class FolderDestination implements Destination {
  private readonly lender: Lender;
  private readonly queue: WriteQueue;
  private readonly maker: FileMaker;
  private readonly mender: Mender;
  private readonly earlierFiles: EarlierFiles;
  private readonly copies: Copies;
  private readonly room: Room;
  private readonly stack: (HostFolder | MissingFolder)[] = [];
  private readonly openFolders = new Set<HostFolder>();
  private temporaryCount = 0;

  constructor(
    private readonly job: Job,
    private readonly parts: FolderParts,
  ) {
    const shared = new SharedExtents(parts);
    this.lender = new Lender(parts.top, parts.clones);
    const sources = { content: job.content, shared, lender: this.lender };
    this.queue = new WriteQueue(job, sources, parts);
    this.maker = new FileMaker(job, this.queue, parts.top, parts.names?.hasSymlinks ?? true);
    this.mender = new Mender(job, sources);
    this.earlierFiles = new EarlierFiles(job, parts.records.journal.earlier, this.mender, parts);
    this.copies = new Copies(job, parts, this.mender, shared);
    this.room = new Room(parts.top, parts, job.content);
  }

  async enter(entry: Entry): Promise<void> {
    // Of two names that clash, the earlier must win, however far behind the threads are.
    if (this.parts.foldsNames) await this.queue.drain();
    const parent = this.stack.at(-1);
    const folder = parent
      ? this.makeFolder(parent, entry)
      : new HostFolder("", this.parts.top, false, this.parts.names);
    if (folder instanceof HostFolder) this.openFolders.add(folder);
    this.stack.push(folder);
  }

  leave(entry: Entry): Waiting {
    const folder = this.stack.pop()!;
    if (this.stack.length === 0) return this.finish(entry, folder as HostFolder);
    return this.queue.step(entry, () => {
      if ("code" in folder) return this.copies.fail(entry, folder.path, unwritten(folder.code));
      // A folder whose inode is lost has no better attributes than an earlier run gave it.
      const isSet = !entry.inode.attributes && !folder.isNew;
      const losses = isSet ? undefined : applyAttributes(`${folder.address}/.`, entry.inode);
      this.openFolders.delete(folder);
      folder.close();
      this.copies.addFolder(entry, folder.path, losses);
    });
  }

  add(entry: Entry): Waiting {
    if (!this.job.links.isUnderWay(entry)) return this.receive(entry);
    return this.queue.drain().then(() => this.receive(entry));
  }

  async close(): Promise<void> {
    await this.queue.close();
    this.lender.close();
    // The deepest go first, since a long path is reached through an open folder above it.
    for (const folder of [...this.openFolders].reverse()) folder.abandon();
    await this.parts.records.close(this.copies.unfinished());
  }

  private receive(entry: Entry): Waiting {
    const first = this.job.links.take(entry);
    const folder = this.stack.at(-1)!;
    const path = this.ownPathOf(folder, entry);
    if ("code" in folder) {
      return this.queue.step(entry, () => this.copies.fail(entry, path, unwritten(folder.code)));
    }
    const listed = entry.verdict.caveats.slice();
    const arrival = { folder, entry, path, listed, first, rival: undefined };
    const slot = folder.earlierFile(entry.name, entry.inode.number);
    return slot ? this.meet(arrival, slot) : this.write(arrival, path);
  }

  /** For a file in whose place there is one already. */
  private async meet(arrival: Arrival, slot: Slot): Promise<void> {
    const { folder, entry, listed, first } = arrival;
    const { copies, queue } = this;
    const path = placeOf(folder, slot, entry);
    const ruling = await this.earlierFiles.rule(entry, slot, path, first);
    if (!ruling || "rival" in ruling) return this.write({ ...arrival, rival: ruling?.rival }, path);
    if (!first) this.job.task.advance(storedBytes(entry.inode));
    if ("stays" in ruling) return queue.step(entry, () => copies.addOther(entry, ruling.stays));
    const placed = { entry, path, listed, first, ...ruling.copy };
    copies.offer(placed);
    return queue.step(entry, () => copies.add(placed));
  }

  private write(arrival: Arrival, path: ByteString): Waiting {
    const { entry, first } = arrival;
    if (entry.verdict.status === "lost") {
      return this.queue.step(entry, () => this.copies.fail(entry, path));
    }
    const fits = (first && this.parts.links) || this.room.takeWithEase(entry);
    return fits ? this.make(arrival, path) : this.makeAlone(arrival, path);
  }

  private async makeAlone(arrival: Arrival, path: ByteString): Promise<void> {
    const { entry } = arrival;
    const { queue, room } = this;
    await queue.drain();
    const objection = room.objectionTo(entry);
    if (objection) {
      this.job.task.advance(storedBytes(entry.inode));
      return queue.step(entry, () => this.discard(arrival, path, objection));
    }
    await this.make(arrival, path);
    await queue.drain();
    room.measure();
  }

  private make(arrival: Arrival, path: ByteString): Waiting {
    const { folder, entry, first, rival } = arrival;
    const { queue, parts } = this;
    const wasNoted = !rival && parts.records.journal.retract(path);
    const isOrderless =
      !rival && !wasNoted && !parts.foldsNames && folder.isUncontested(entry.name);
    const temporary = new TemporaryFile(entry, folder, ++this.temporaryCount, isOrderless);
    const run = (): Waiting =>
      rival ? this.challenge(arrival, temporary, rival) : this.conclude(arrival, temporary);
    const making = this.maker.make(temporary, first);
    return making ? making.then(() => queue.step(entry, run)) : queue.step(entry, run);
  }

  /** A file takes the place of another only when it is known to be no worse, and is on the disk. */
  private async challenge(arrival: Arrival, temporary: TemporaryFile, rival: Rival): Promise<void> {
    const { entry, listed, first } = arrival;
    const { address, failure } = temporary;
    if (temporary.isPutOff && !failure) {
      temporary.losses = await this.mender.insist(entry, listed, address, temporary.losses);
      temporary.isPutOff = false;
    }
    const stays = !failure && this.earlierFiles.objectionTo(entry, rival);
    if (stays) {
      this.forget(temporary);
      return this.copies.addOther(entry, stays);
    }
    if (!failure && !first && entry.inode.type === FileType.FILE) {
      essential("the destination", () => flushPath(address));
    }
    this.conclude(arrival, temporary);
  }

  private conclude(arrival: Arrival, temporary: TemporaryFile): void {
    const { entry, listed, first } = arrival;
    let path: ByteString | undefined;
    try {
      const isMade = !temporary.failure && entry.verdict.status !== "skipped";
      if (isMade) path = this.place(arrival, temporary);
    } catch (error) {
      temporary.failure = systemCode(error);
    }
    const { losses, isPutOff, failure } = temporary;
    if (path !== undefined) {
      return this.copies.add({ entry, path, listed, first, losses, isPutOff, isChanged: true });
    }
    this.forget(temporary);
    path = arrival.path;
    const isTooLarge = failure && this.room.isTooLarge(entry, failure);
    const reason = isTooLarge
      ? "the destination has no room for it"
      : failure && unwritten(unlessFatal(failure, path));
    this.discard(arrival, path, reason);
  }

  private place(
    { folder, entry, path, rival }: Arrival,
    temporary: TemporaryFile,
  ): ByteString | undefined {
    const { journal } = this.parts.records;
    if (temporary.isPlaced) return path;
    journal.flushRetractions();
    if (!rival && folder.takeIfFree(temporary.address, entry.name)) return path;
    for (const slot of rival ? [rival.slot] : folder.slots(entry.name, entry.inode.number)) {
      if (slot.existing && !rival) continue;
      journal.retract(joinPath(folder.path, slot.name));
      journal.flushRetractions();
      if (!takesName(() => renameSync(toHostPath(temporary.address), toHostPath(slot.address)))) {
        continue;
      }
      // Renaming one link of an inode over another does nothing, and leaves the temporary file.
      if (slot.existing) removeTemporary(temporary.address);
      return placeOf(folder, slot, entry);
    }
    temporary.failure = "EEXIST";
    return undefined;
  }

  private discard({ entry, rival }: Arrival, path: ByteString, reason: string | undefined): void {
    if (!rival) return this.copies.fail(entry, path, reason);
    this.copies.addOther(entry, this.earlierFiles.keep(entry, rival, reason));
  }

  private forget(temporary: TemporaryFile): void {
    // It may have been lending to itself, and its room is free only once it is closed.
    this.lender.close();
    removeTemporary(temporary.address);
  }

  /** The top folder comes last, since the journal and the report change it. */
  private async finish(entry: Entry, folder: HostFolder): Promise<void> {
    const { top, records } = this.parts;
    await this.queue.drain();
    this.openFolders.delete(folder);
    folder.close();
    await this.copies.takeLastPass();
    // A folder that the user made, such as a mount point, stays as it is.
    const { madeTop } = records.journal.run;
    const losses = madeTop ? applyAttributes(`${top}/.`, entry.inode) : undefined;
    if (madeTop) makeWritable({ name: "", address: top, existing: statusAt(top) });
    records.journal.earlier.dismiss("");
    records.carryOver(true);
    this.copies.addFolder(entry, "", losses);
    await records.finish();
    if (madeTop) applyAttributes(`${top}/.`, entry.inode);
    essential("the destination", () => flushPath(top));
  }

  /** Even for what is not written, since a later run looks at every path that the journal names. */
  private ownPathOf(folder: HostFolder | MissingFolder, { name, inode }: Entry): ByteString {
    return joinPath(folder.path, choiceOfName(name, inode.number, this.parts.names));
  }

  /** One whose files would pass the host's longest path goes to the top. */
  private makeFolder(parent: HostFolder | MissingFolder, entry: Entry): HostFolder | MissingFolder {
    const path = this.ownPathOf(parent, entry);
    if ("code" in parent) return { path, code: parent.code };
    const { names } = this.parts;
    const top = this.stack[0] as HostFolder;
    const isTooDeep =
      !!names &&
      parent !== top &&
      this.parts.top.length + path.length + ROOM_FOR_NAMES > names.longestPath;
    const home = isTooDeep ? top : parent;
    const name = isTooDeep ? choiceOfName(entry.name, entry.inode.number, names, 1) : entry.name;
    try {
      if (home.makeIfFree(name)) {
        return new HostFolder(path, `${home.address}/${name}`, true, names);
      }
      for (const slot of home.slots(name, entry.inode.number)) {
        const { existing } = slot;
        const address = toHostPath(slot.address);
        const isThere = existing?.isDirectory() ?? false;
        if (isThere) {
          makeWritable(slot);
        } else {
          if (existing && !this.earlierFiles.mayRemove(existing, entry)) continue;
          if (existing) unlinkSync(address);
          if (!takesName(() => mkdirSync(address, OWNER_ONLY))) continue;
        }
        if (isTooDeep) entry.verdict.add("renamed", "its path is too long for the destination");
        const place = isTooDeep ? slot.name : placeOf(parent, slot, entry);
        return new HostFolder(place, slot.address, !isThere, names);
      }
      return { path, code: "EEXIST" };
    } catch (error) {
      return { path, code: failureCode(error) };
    }
  }
}

function placeOf(folder: HostFolder, slot: Slot, entry: Entry): ByteString {
  if (slot.name !== entry.name) {
    entry.verdict.add("renamed", "the destination refuses its name, or has it in use");
  }
  return joinPath(folder.path, slot.name);
}

function takesName(create: () => void): boolean {
  try {
    create();
    return true;
  } catch (error) {
    if (refusesName(error)) return false;
    throw error;
  }
}

function unwritten(code: string): string {
  return `it could not be written (${code})`;
}
