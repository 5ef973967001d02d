/** The files as a restore would find them, each with what is known of it so far. */
import { bytesOf, toText, type ByteString } from "../../base/byte-string.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { MIB } from "../../base/numbers.ts";
import { remembered } from "../../base/once.ts";
import { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import type { ByteRange } from "../../files/extents.ts";
import { InodePaths } from "../../files/inode-paths.ts";
import type { InodeAddress } from "../../files/inode-set.ts";
import type { Entry } from "../../files/namespace.ts";
import { ROOT_DIR_INODE } from "../../files/subvolume.ts";
import { Verdict } from "../../files/verdict.ts";
import { isDirectory } from "../../inspect/browser.ts";
import { withZeros } from "../../inspect/file-facts.ts";
import { LookupError } from "../../inspect/inspection.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { parentOf } from "../../restore/choice/selection.ts";
import { storedBytes } from "../../restore/plan.ts";
import { openSource, warningsAbout, type Source } from "../../restore/source.ts";
import type { SalvagedVolume } from "../../salvage/open-volume.ts";
import type { FileDetails, FileKind, FileStatus, Location, Row } from "../protocol.ts";
import { HEAD_SIZE, mediaTypeOf } from "./media-type.ts";
import type { Proofs } from "./proofs.ts";

/** Up to this size, a file is read in full as soon as it is looked at. */
export const SMALL_FILE = 32 * MIB;
const ENTRIES_KEPT = 256;
const LONGEST_TARGET = 4096;
const DOWNLOAD_MARKS: Partial<Record<FileStatus, string>> = {
  unverified: " (unverified)",
  damaged: " (damaged)",
  lost: " (damaged)",
};

export interface Found {
  readonly source: Source;
  /** Its verdict holds what the metadata shows. Reads have verdicts of their own. */
  readonly entry: Entry;
}

export class Files {
  private readonly sources = new Map<boolean, Promise<Source>>();
  private readonly entries = new LruCache<string, Found & { head?: string }>(ENTRIES_KEPT);

  constructor(
    readonly volume: SalvagedVolume,
    readonly proofs: Proofs,
    private readonly task: Task,
    private readonly onWarning: (message: string) => void,
  ) {}

  source(deleted: boolean): Promise<Source> {
    return remembered(this.sources, deleted, async () => {
      try {
        const source = await openSource(this.volume, { deleted }, this.task);
        warningsAbout(source).forEach(this.onWarning);
        return source;
      } catch (error) {
        this.sources.delete(deleted);
        throw error;
      }
    });
  }

  /** A path is taken as it stands: no symlink is followed, and ".." is no name. */
  async find({ path, deleted }: Location): Promise<Found & { head?: string }> {
    const source = await this.source(deleted);
    const known = this.entries.get(`${deleted} ${path}`);
    if (known) return known;
    const found = { source, entry: assessed(source, trailTo(source, path).at(-1)!) };
    this.entries.set(`${deleted} ${path}`, found);
    return found;
  }

  /** Takes with pauses any pass over the subvolume that listing a folder needs. */
  async prepare({ source, entry }: Found): Promise<void> {
    for (const steps = source.namespace.prepare(entry); !steps.next().done;) {
      await this.task.pause();
    }
  }

  /** The check follows references alone, so the path that it names may not be the file's here. */
  async locate(address: InodeAddress): Promise<ByteString> {
    const { namespace } = await this.source(false);
    const path = new InodePaths(namespace).pathOf(address);
    if (!path) throw new LookupError("nothing is left of this file that a path leads to");
    return path.toString("latin1", 1);
  }

  /** `entry` has been `assessed`. */
  rowOf(entry: Entry): Row {
    const { name, path, inode, verdict } = entry;
    return {
      name: shown(name || "/"),
      path,
      within: shown(`/${parentOf(path)}`),
      kind: kindOf(entry),
      size: inode.size,
      modified: inode.attributes?.modified.seconds,
      status: this.proofs.statusOf(entry),
      isDeleted: verdict.caveats.some(({ cause }) => cause === "deleted"),
      holdsDamage: this.proofs.holdsDamage(path),
    };
  }

  async details(location: Location): Promise<FileDetails> {
    const found = await this.find(location);
    const { entry } = found;
    const { type, size } = entry.inode;
    if (storedBytes(entry.inode) <= SMALL_FILE) await this.prove(found, new Task());
    const end = Math.min(size, type === FileType.SYMLINK ? LONGEST_TARGET : HEAD_SIZE);
    const head = (found.head ??= this.bytes(found, { start: 0, end }).toString("latin1"));
    const row = this.rowOf(entry);
    return {
      ...row,
      notes: this.proofs.notesOn(entry),
      read: this.proofs.partsRead(entry),
      mediaType: type === FileType.FILE ? mediaTypeOf(entry.name, head) : undefined,
      target: type === FileType.SYMLINK ? shown(head) : undefined,
      downloadName: downloadNameOf(entry.name, row.status),
    };
  }

  bytes(found: Found, range: ByteRange): Buffer {
    const { source, entry } = found;
    const bytes = Buffer.alloc(range.end - range.start);
    if (bytes.length === 0) return bytes;
    const file = { ...entry, verdict: new Verdict() };
    let filled = 0;
    for (const piece of withZeros(source.namespace.read(file, range), range.start, range.end)) {
      bytes.set(piece, filled);
      filled += piece.length;
    }
    this.note(found, file.verdict, range);
    return bytes;
  }

  /** Reads all of a file, unless that has been done. */
  async prove(found: Found, task: Task): Promise<void> {
    const { source, entry } = found;
    if (isDirectory(entry) || this.proofs.isRead(entry)) return;
    const file = { ...entry, verdict: new Verdict() };
    for (const { offset, bytes } of source.namespace.read(file)) {
      const end = offset + bytes.length;
      task.advance(bytes.length);
      if (!task.due) continue;
      this.note(found, file.verdict, { start: 0, end: Math.min(end, entry.inode.size - 1) });
      await task.pause();
    }
    this.note(found, file.verdict);
  }

  /** The silence of a device that has gone is no damage. */
  note({ source, entry }: Found, verdict: Verdict, range?: ByteRange): void {
    if (verdict.showsDamage) source.watch.check();
    this.proofs.note(entry, verdict.caveats, range);
  }
}

/** The entries from the root down to a path. */
export function trailTo({ namespace }: Source, path: ByteString): Entry[] {
  const trail = [namespace.root()];
  for (const name of path === "" ? [] : path.split("/")) {
    const here = trail.at(-1)!;
    const found = isDirectory(here) && name !== "" ? namespace.lookup(here, name) : undefined;
    if (found?.state !== "found") throw new LookupError(`there is no ${shown(`/${path}`)}`);
    trail.push(found.value);
  }
  return trail;
}

/** Completes an entry's verdict as far as that takes no read of data. */
export function assessed({ namespace }: Source, entry: Entry): Entry {
  if (entry.inode.type !== FileType.FILE && entry.inode.type !== FileType.SYMLINK) return entry;
  for (const slices = namespace.content.slices(entry); !slices.next().done;);
  return entry;
}

export function shown(name: ByteString): string {
  return displayName(bytesOf(name));
}

function kindOf({ inode, subvolume, path }: Entry): FileKind {
  if (inode.type === FileType.FILE) return "file";
  if (inode.type === FileType.SYMLINK) return "symlink";
  if (inode.type !== FileType.DIR) return "special";
  if (inode.number !== ROOT_DIR_INODE || path === "") return "folder";
  return subvolume.isSnapshot ? "snapshot" : "subvolume";
}

/** The mark comes first in a long name, of which a browser keeps only the start. */
function downloadNameOf(name: ByteString, status: FileStatus): string {
  const safe = toText(name).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\\/]/gu, "_");
  const mark = DOWNLOAD_MARKS[status] ?? "";
  const isLong = mark && name.length > 200;
  return isLong ? `${mark.trim()} ${safe}` : safe.replace(/(?<=.)(\.\w{1,8})?$/, `${mark}$&`);
}
