/** What reading has shown of each file so far. A file is intact only once all of it has been read. */
import type { ByteString } from "../../base/byte-string.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { NumberMap } from "../../base/number-map.ts";
import { remembered } from "../../base/once.ts";
import type { ByteRange } from "../../files/extents.ts";
import type { Entry } from "../../files/namespace.ts";
import type { Past } from "../../files/subvolume.ts";
import { CAUSES, holdsForAllNames, Verdict, type Cause, type Caveat } from "../../files/verdict.ts";
import { FileSet } from "../../fsck/findings.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { parentOf } from "../../restore/choice/selection.ts";
import type { Subject } from "../../restore/destination.ts";
import type { FileStatus, Note, Range } from "../protocol.ts";

/** An entry, or the outcome of a live file. */
type KnownFile = Subject & { readonly subvolume: { readonly past?: Past } };

interface Reading {
  /** Undefined once that is all of the file. */
  readonly parts?: readonly Range[];
  readonly caveats: readonly Caveat[];
}

const UNREAD: Reading = { parts: [], caveats: [] };
const OF_DESTINATIONS: readonly Cause[] = ["exists", "not-creatable", "write-failed", "cut-short"];

export class Proofs {
  revision = 0;
  damagedFiles = 0;
  private suspects = new FileSet();
  private readonly foldersWithDamage = new Set<ByteString>();
  /** By tree and inode, a place in `readings`. Most files share one, so millions take little room. */
  private readonly places = new Map<string, NumberMap>();
  private readonly readings: Reading[] = [];
  private readonly shared = new Map<string, number>();

  constructor(private readonly onChange: () => void) {}

  /** `found` is what reading a range brought up, by default all of the file. */
  note(entry: KnownFile, found: readonly Caveat[], range?: ByteRange): void {
    const before = this.readingOf(entry);
    const parts = before.parts && range && new IntervalSet(before.parts);
    parts?.add(range!.start, range!.end);
    const after: Reading = {
      parts: parts && parts.total < entry.inode.size ? [...parts] : undefined,
      caveats: merged(before.caveats, found.filter(holdsForAllNames)),
    };
    const text = JSON.stringify(after);
    if (text === JSON.stringify(before)) return;

    const places = remembered(this.places, treeOf(entry), () => new NumberMap());
    const add = (): number => this.readings.push(after) - 1;
    const own = before !== UNREAD && !isShareable(before);
    if (isShareable(after)) places.set(entry.inode.number, remembered(this.shared, text, add));
    else if (own) this.readings[places.get(entry.inode.number)!] = after;
    else places.set(entry.inode.number, add());

    if (isDamaged(after.caveats)) this.noteDamageAt(entry.path);
    const isNews = isDamaged(after.caveats) && !isDamaged(before.caveats);
    if (isNews && entry.inode.type !== FileType.DIR) this.damagedFiles++;
    this.changed();
  }

  /** A restore has read all of a file, unless its destination got in the way. */
  noteRestored(entry: Subject): void {
    const { inode, verdict } = entry;
    const isHindered = verdict.caveats.some(({ cause }) => OF_DESTINATIONS.includes(cause));
    if (inode.type !== FileType.DIR && !isHindered) this.note(entry, verdict.caveats);
  }

  /** The files that the check has named. */
  suspect(files: FileSet): void {
    this.suspects = files;
    this.changed();
  }

  noteDamageAt(path: ByteString): void {
    for (let up = parentOf(path); up; up = parentOf(up)) this.foldersWithDamage.add(up);
  }

  holdsDamage(folder: ByteString): boolean {
    return this.foldersWithDamage.has(folder);
  }

  isRead(entry: Entry): boolean {
    const { type, size } = entry.inode;
    return (type !== FileType.DIR && size === 0) || !this.readingOf(entry).parts;
  }

  partsRead(entry: Entry): readonly Range[] {
    return this.readingOf(entry).parts ?? [[0, entry.inode.size]];
  }

  statusOf(entry: Entry): FileStatus {
    const status = statusBy([...entry.verdict.caveats, ...this.readingOf(entry).caveats]);
    if (status !== "intact" || this.isRead(entry)) return status;
    return this.isSuspect(entry) ? "suspect" : "unread";
  }

  isSuspect({ subvolume, inode }: Entry): boolean {
    return !subvolume.past && this.suspects.has({ subvolume: subvolume.id, inode: inode.number });
  }

  notesOn(entry: Entry): Note[] {
    return merged(entry.verdict.caveats, this.readingOf(entry).caveats).map((caveat) => ({
      status: statusBy([caveat]),
      message: caveat.message,
      ranges: caveat.ranges,
    }));
  }

  private readingOf(entry: KnownFile): Reading {
    const place = this.places.get(treeOf(entry))?.get(entry.inode.number);
    return place === undefined ? UNREAD : this.readings[place]!;
  }

  private changed(): void {
    this.revision++;
    this.onChange();
  }
}

/** The statuses that only a destination can give count as none. */
function statusBy(caveats: readonly Caveat[]): FileStatus {
  const own = caveats.filter(({ cause }) => !["kept", "skipped"].includes(CAUSES[cause].status));
  return new Verdict(own).status as FileStatus;
}

function isDamaged(caveats: readonly Caveat[]): boolean {
  return ["damaged", "lost"].includes(statusBy(caveats));
}

function isShareable({ parts, caveats }: Reading): boolean {
  return !parts && caveats.every(({ ranges }) => ranges.length === 0);
}

/** A deleted file may have the number of a live one. */
function treeOf({ subvolume }: KnownFile): string {
  return `${subvolume.id}${subvolume.past ? " deleted" : ""}`;
}

/** A player seeks, so ranges come in any order. */
function merged(...lists: (readonly Caveat[])[]): Caveat[] {
  const verdict = new Verdict();
  for (const { cause, message, ranges } of lists.flat()) {
    const own = verdict.add(cause, message).ranges;
    const all = new IntervalSet([...own.splice(0), ...ranges].sort(([a], [b]) => a - b));
    for (const [start, end] of all) own.push([start, end]);
  }
  return verdict.caveats;
}
