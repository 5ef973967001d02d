import { mkdirSync, renameSync, unlinkSync, type Stats } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { joinPath, type Entry } from "../../files/namespace.ts";
import type { Destination, Job, Loss, Outcome } from "../destination.ts";
import { failureCode, unlessFatal } from "../host-errors.ts";
import { storedBytes } from "../plan.ts";
import type { Abilities } from "./abilities.ts";
import { applyAttributes } from "./attributes.ts";
import { Clones } from "./clones.ts";
import { FileMaker } from "./file-maker.ts";
import { HostFolder, makeWritable, OWNER_ONLY, refusesName, type Slot } from "./host-folder.ts";
import type { ResumeJournal } from "./journal.ts";
import { removeTemporary, temporaryAddress, type TemporaryFile } from "./temporary-file.ts";
import { WriteQueue } from "./write-queue.ts";

export interface FolderParts extends Abilities {
  /** The folder itself, which exists. */
  readonly top: ByteString;
  readonly journal: ResumeJournal;
  readonly overwrite: boolean;
  /** Files that stay even with `overwrite`. */
  readonly spared: readonly Stats[];
  readonly workers: number;
}

/** A folder that could not be made, and the code of the failure. */
interface MissingFolder {
  readonly path: ByteString;
  readonly code: string;
}

/**
 * Restores into a folder. No write follows a symlink: a folder is entered only if it was just made
 * or is seen to be one, and a file is made as a temporary file and then renamed.
 */
export class FolderDestination implements Destination {
  private readonly queue: WriteQueue;
  private readonly clones: Clones | undefined;
  private readonly maker: FileMaker;
  private readonly stack: (HostFolder | MissingFolder)[] = [];
  private readonly openFolders = new Set<HostFolder>();
  private readonly temporaries = new Set<TemporaryFile>();
  private temporaryCount = 0;

  constructor(
    private readonly job: Job,
    private readonly parts: FolderParts,
  ) {
    this.queue = new WriteQueue(job, parts.workers);
    this.clones = parts.clones ? new Clones(job.content, this.queue) : undefined;
    this.maker = new FileMaker(job, this.queue, this.clones);
  }

  async enter(entry: Entry): Promise<void> {
    // Of two names that clash, the earlier must win, however far behind the threads are.
    if (this.parts.ignoresCase) await this.queue.drain();
    const parent = this.stack.at(-1);
    const folder = parent
      ? this.makeFolder(parent, entry)
      : new HostFolder("", this.parts.top, false);
    if (folder instanceof HostFolder) this.openFolders.add(folder);
    this.stack.push(folder);
  }

  leave(entry: Entry): Promise<void> {
    const folder = this.stack.pop()!;
    const isTop = this.stack.length === 0;
    return this.later(entry, () => {
      if ("code" in folder) return failed(entry, folder.path, folder.code);
      const { journal } = this.parts;
      if (isTop) journal.remove();
      // A root directory that the user made, such as a mount point, stays as it is.
      const isOurs = !isTop || journal.madeTop;
      const losses = isOurs ? applyAttributes(`${folder.address}/.`, entry.inode) : [];
      this.openFolders.delete(folder);
      folder.close();
      if (isOurs) this.addSilentLosses(losses);
      return { entry, path: folder.path, losses };
    });
  }

  async add(entry: Entry, firstName: ByteString | undefined): Promise<void> {
    const folder = this.stack.at(-1)!;
    const path = joinPath(folder.path, entry.name);
    if ("code" in folder) return this.later(entry, () => failed(entry, path, folder.code));
    if (entry.verdict.status === "lost") {
      return this.later(entry, () => ({ entry, path, losses: [] }));
    }

    const earlier = folder.earlierFile(entry.name, entry.inode.number);
    const kept = earlier && this.keep(folder, earlier, entry);
    if (kept) {
      if (firstName === undefined) this.job.task.advance(storedBytes(entry.inode));
      return this.later(entry, () => kept);
    }
    const address = temporaryAddress(folder.address, this.temporaryCount++);
    const { ignoresCase, silentLosses } = this.parts;
    const isOrderless = !earlier && !ignoresCase && silentLosses.length === 0;
    const destiny = isOrderless ? folder.uncontestedAddress(entry.name) : undefined;
    const temporary = {
      entry,
      address,
      destiny,
      placedAt: undefined,
      losses: [],
      failure: undefined,
    };
    this.temporaries.add(temporary);
    await this.maker.make(temporary, firstName && `${this.parts.top}/${firstName}`);
    return this.later(entry, () => this.conclude(folder, temporary, earlier));
  }

  settle(): Promise<void> {
    return this.queue.drain();
  }

  async close(): Promise<void> {
    await this.queue.close();
    for (const { address } of this.temporaries) removeTemporary(address);
    for (const folder of this.openFolders) folder.close();
    this.parts.journal.close();
  }

  private later(entry: Entry, conclude: () => Outcome): Promise<void> {
    return this.queue.step(entry, () => this.job.record(conclude()));
  }

  private makeFolder(parent: HostFolder | MissingFolder, entry: Entry): HostFolder | MissingFolder {
    const path = joinPath(parent.path, entry.name);
    if ("code" in parent) return { path, code: parent.code };
    try {
      for (const slot of parent.slots(entry.name, entry.inode.number)) {
        const { existing } = slot;
        const address = toHostPath(slot.address);
        const isThere = existing?.isDirectory() ?? false;
        if (isThere) {
          makeWritable(slot);
        } else {
          if (existing && !this.mayReplace(existing)) continue;
          if (existing) unlinkSync(address);
          if (!takesName(() => mkdirSync(address, OWNER_ONLY))) continue;
        }
        return new HostFolder(placeOf(parent, slot, entry), slot.address, !isThere);
      }
      return { path, code: "EEXIST" };
    } catch (error) {
      return { path, code: failureCode(error) };
    }
  }

  /** `earlier` is a file that the temporary file is to replace. */
  private conclude(
    folder: HostFolder,
    temporary: TemporaryFile,
    earlier: Slot | undefined,
  ): Outcome {
    const { entry, losses } = temporary;
    let outcome: Outcome | undefined;
    try {
      const isMade = !temporary.failure && entry.verdict.status !== "skipped";
      if (isMade) outcome = this.place(folder, temporary, earlier);
    } catch (error) {
      temporary.failure = failureCode(error);
    }
    const isPlaced = outcome && temporary.placedAt;
    if (!isPlaced) removeTemporary(temporary.address);
    this.temporaries.delete(temporary);
    this.clones?.note(entry, isPlaced ? `${this.parts.top}/${outcome!.path}` : undefined);
    if (outcome) return outcome;
    const path = joinPath(folder.path, entry.name);
    return temporary.failure
      ? failed(entry, path, unlessFatal(temporary.failure, path))
      : { entry, path, losses };
  }

  private place(
    folder: HostFolder,
    temporary: TemporaryFile,
    earlier: Slot | undefined,
  ): Outcome | undefined {
    const { entry, losses } = temporary;
    this.addSilentLosses(losses);
    this.parts.journal.record(entry, losses);
    if (temporary.placedAt || (!earlier && folder.takeIfFree(temporary.address, entry.name))) {
      temporary.placedAt ??= `${folder.address}/${entry.name}`;
      return { entry, path: joinPath(folder.path, entry.name), losses };
    }
    for (const slot of earlier ? [earlier] : folder.slots(entry.name, entry.inode.number)) {
      if (slot.existing?.isDirectory()) continue;
      const kept = slot.existing && this.keep(folder, slot, entry);
      if (kept) return kept;
      if (!takesName(() => renameSync(toHostPath(temporary.address), toHostPath(slot.address)))) {
        continue;
      }
      // Renaming one link of an inode over another does nothing, and leaves the temporary file.
      if (slot.existing) removeTemporary(temporary.address);
      temporary.placedAt = slot.address;
      return { entry, path: placeOf(folder, slot, entry), losses };
    }
    temporary.failure = "EEXIST";
    return undefined;
  }

  /** The outcome if the file that is there already stays. The verdict says what is known of it. */
  private keep(folder: HostFolder, slot: Slot, entry: Entry): Outcome | undefined {
    const existing = slot.existing!;
    const { journal } = this.parts;
    // A device that was missing then may be there now.
    if (this.mayReplace(existing) && journal.foundDamageIn(entry)) return undefined;
    const losses = journal.vouchFor(entry, existing);
    if (!losses) {
      if (this.mayReplace(existing)) return undefined;
      const differs = existing.size !== entry.inode.size;
      entry.verdict.add("exists", differs ? "a file of another size was there already" : undefined);
    }
    return { entry, path: placeOf(folder, slot, entry), losses: losses ?? [] };
  }

  private addSilentLosses(losses: Loss[]): void {
    for (const loss of this.parts.silentLosses) if (!losses.includes(loss)) losses.push(loss);
  }

  private mayReplace({ dev, ino }: Stats): boolean {
    const { overwrite, spared } = this.parts;
    return overwrite && !spared.some((file) => file.dev === dev && file.ino === ino);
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

function failed(entry: Entry, path: ByteString, code: string): Outcome {
  entry.verdict.add("write-failed", `it could not be written (${code})`);
  return { entry, path, losses: [] };
}
