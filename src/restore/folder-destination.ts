import { linkSync, lstatSync, mkdirSync, renameSync, unlinkSync, type Stats } from "node:fs";
import { toHostPath, type ByteString } from "../base/byte-string.ts";
import { applyAttributes } from "./attributes.ts";
import { joinPath, type Destination, type Loss, type Placed } from "./destination.ts";
import type { FileWriter } from "./file-writer.ts";
import { failureCode, succeeds } from "./host-errors.ts";
import {
  HostFolder,
  makeWritable,
  OWNER_ONLY,
  refusesName,
  withShortAddress,
  type Slot,
} from "./host-folder.ts";
import { JOURNAL_NAME, type Journal } from "./journal.ts";
import type { Entry } from "./walk.ts";

/** A file has this name until it is whole. */
const PARTIAL_NAME = ".btrfs-doctor-partial";
const RESERVED_NAMES = [PARTIAL_NAME];
const RESERVED_TOP_NAMES = [PARTIAL_NAME, JOURNAL_NAME];

export interface FolderParts {
  /** The folder itself, which exists. */
  readonly top: ByteString;
  readonly journal: Journal;
  readonly writer: FileWriter;
  readonly overwrite: boolean;
}

/** A folder that could not be made, and the code of the failure. */
interface MissingFolder {
  readonly path: ByteString;
  readonly code: string;
}

/**
 * Restores into a folder. No write follows a symlink: a folder is entered only if it was just made
 * or is seen to be one, and a file is made under a spare name and then renamed.
 */
export class FolderDestination implements Destination {
  private readonly stack: (HostFolder | MissingFolder)[] = [];

  constructor(private readonly parts: FolderParts) {}

  enter(entry: Entry): void {
    const parent = this.stack.at(-1);
    if (!parent) {
      this.stack.push(new HostFolder("", this.parts.top, false));
      return;
    }
    let code = "code" in parent ? parent.code : "EEXIST";
    try {
      const folder = "code" in parent ? undefined : this.makeFolder(parent, entry);
      if (folder) return void this.stack.push(folder);
    } catch (error) {
      code = failureCode(error);
    }
    this.stack.push({ path: joinPath(parent.path, entry.name), code });
  }

  leave(entry: Entry): Placed {
    const folder = this.stack.pop()!;
    if ("code" in folder) return failed(entry, folder.path, folder.code);
    const isTop = this.stack.length === 0;
    if (isTop) this.parts.journal.remove();
    // A top folder that the user made, such as a mount point, stays as it is.
    const isOurs = !isTop || this.parts.journal.madeTop;
    const losses = isOurs ? applyAttributes(`${folder.address}/.`, entry.inode) : [];
    folder.close();
    return { path: folder.path, losses };
  }

  async add(entry: Entry, firstName: ByteString | undefined): Promise<Placed> {
    const folder = this.stack.at(-1)!;
    const path = joinPath(folder.path, entry.name);
    if ("code" in folder) return failed(entry, path, folder.code);
    if (entry.verdict.status === "lost") return { path, losses: [] };
    const partial = `${folder.address}/${PARTIAL_NAME}`;
    let losses: Loss[] | undefined;
    let isPlaced = false;
    try {
      for (const slot of this.slotsFor(folder, entry)) {
        if (slot.existing?.isDirectory()) continue;
        if (slot.existing && this.keeps(entry, slot.existing)) {
          return { path: placeOf(folder, slot, entry), losses: this.parts.journal.lossesOf(entry) };
        }
        losses ??= await this.make(partial, entry, firstName);
        if (entry.verdict.status === "skipped") return { path, losses };
        this.parts.journal.record(entry, losses);
        isPlaced = takesName(() => renameSync(toHostPath(partial), toHostPath(slot.address)));
        if (!isPlaced) continue;
        // Renaming one link of an inode over another does nothing.
        if (slot.existing && firstName) removeIfThere(partial);
        const placed = placeOf(folder, slot, entry);
        this.parts.writer.notePlace(entry, `${this.parts.top}/${placed}`);
        return { path: placed, losses };
      }
      return failed(entry, path, "EEXIST");
    } catch (error) {
      losses = [];
      return failed(entry, path, failureCode(error));
    } finally {
      if (losses && !isPlaced) removeIfThere(partial);
    }
  }

  close(): void {
    for (const folder of this.stack.splice(0)) if (!("code" in folder)) folder.close();
    this.parts.journal.close();
  }

  private slotsFor(folder: HostFolder, { name, inode }: Entry): Iterable<Slot> {
    return folder.slots(name, inode.number, folder.path ? RESERVED_NAMES : RESERVED_TOP_NAMES);
  }

  private makeFolder(parent: HostFolder, entry: Entry): HostFolder | undefined {
    for (const slot of this.slotsFor(parent, entry)) {
      const address = toHostPath(slot.address);
      const isThere = slot.existing?.isDirectory() ?? false;
      if (isThere) {
        makeWritable(slot);
      } else {
        if (slot.existing && !this.parts.overwrite) continue;
        if (slot.existing) unlinkSync(address);
        if (!takesName(() => mkdirSync(address, OWNER_ONLY))) continue;
      }
      const folder = new HostFolder(placeOf(parent, slot, entry), slot.address, !isThere);
      if (isThere) removeIfThere(`${folder.address}/${PARTIAL_NAME}`);
      return folder;
    }
    return undefined;
  }

  /** Decides about a file that is there already, and says in the verdict what is known of it. */
  private keeps(entry: Entry, existing: Stats): boolean {
    const { journal, overwrite } = this.parts;

    if (journal.vouchesFor(entry, existing)) return true;
    if (overwrite) return false;
    const differs = existing.size !== entry.inode.size;
    entry.verdict.add("exists", differs ? "a file of another size was there already" : undefined);
    return true;
  }

  private async make(address: ByteString, entry: Entry, firstName?: ByteString): Promise<Loss[]> {
    if (firstName === undefined) return this.parts.writer.write(address, entry);
    const link = (first: ByteString): void => linkSync(toHostPath(first), toHostPath(address));
    if (succeeds(() => withShortAddress(`${this.parts.top}/${firstName}`, link))) return [];
    return [...(await this.parts.writer.write(address, entry)), "hard-link"];
  }
}

export function removePartialFile(top: ByteString): void {
  removeIfThere(`${top}/${PARTIAL_NAME}`);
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

function removeIfThere(address: ByteString): void {
  const path = toHostPath(address);
  succeeds(() => lstatSync(path, { throwIfNoEntry: false }) && unlinkSync(path));
}

function failed(entry: Entry, path: ByteString, code: string): Placed {
  entry.verdict.add("write-failed", `it could not be written (${code})`);
  return { path, losses: [] };
}
