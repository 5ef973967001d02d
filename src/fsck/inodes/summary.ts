import { bufferOf } from "../../base/bytes.ts";
import { WIDE } from "../../base/numbers.ts";
import { problem, type Problem, type Report } from "../../checker/catalogue.ts";
import {
  dirEntries,
  dirEntry,
  FileType,
  fileTypeOfMode,
  inodeExtref,
  inodeExtrefs,
  inodeRef,
  inodeRefs,
} from "../../ondisk/file-items.ts";
import { KeyType, ObjectId } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import type { TransientItem } from "../../ondisk/tree-block.ts";
import type { DamagedRange } from "../damage-map.ts";
import type { Coverage } from "../data/checksum-coverage.ts";
import { sumOf, type FactSink, type Fingerprint } from "../fingerprint.ts";
import { checkInode } from "./inode-rules.ts";
import { InodeTally } from "./inode-tally.ts";
import { stateEntry, stateRef, stateType } from "./name-facts.ts";

const ROOT_DIR_REF_NAME = Buffer.from("..");

/** The few things in a subtree that can be settled only with the whole subvolume at hand. */
export type Note =
  | { readonly kind: "problem"; readonly problem: Problem }
  | { readonly kind: "damage"; readonly damage: DamagedRange }
  /** An inode without links, which needs an orphan item. */
  | { readonly kind: "unlinked"; readonly inode: number }
  /** A directory whose parent has no lower number. Every loop of directories holds one. */
  | { readonly kind: "moved"; readonly inode: number }
  | { readonly kind: "subvolume"; readonly link: Link };

/** A summary as it goes from one thread to another, where objects lose their classes. */
export interface PortableSummary {
  readonly notes: readonly Note[];
  readonly inodeCount: number;
  readonly sumLow: number;
  readonly sumHigh: number;
  readonly head: InodeTally;
  readonly tail: InodeTally;
}

/** What the inode rules need to know of the filesystem. */
export class InodeContext {
  readonly sectorSize: number;
  readonly hasExplicitHoles: boolean;
  /** While it is set, it gets each fact about names that goes into a summary's sum. */
  ledger: FactSink | undefined;

  constructor(
    superblock: Superblock,
    readonly coverage: Coverage,
  ) {
    this.sectorSize = superblock.sectorSize;
    this.hasExplicitHoles = !superblock.hasIncompat(Incompat.NO_HOLES);
  }
}

/**
 * All that a run of a subvolume's items leaves behind. An inode's items are adjacent, so each inode
 * is judged as soon as the next begins; only the two at the edges stay open, to be merged with
 * their neighbours.
 */
export class Summary implements FactSink {
  readonly notes: Note[] = [];
  inodeCount = 0;
  private sumLow = 0;
  private sumHigh = 0;
  private readonly head = new InodeTally();
  /** Unused until a second inode begins. */
  private readonly tail = new InodeTally();
  private readonly names: FactSink;
  private closing = WIDE;

  private readonly report: Report = (id, facts) => {
    this.notes.push({ kind: "problem", problem: problem(id, facts, { inode: this.closing }) });
  };

  /** Facts about names go to `names`, or else into one sum here. */
  constructor(
    private readonly context: InodeContext,
    names?: FactSink,
  ) {
    this.names = names ?? this;
  }

  static from(context: InodeContext, portable: PortableSummary): Summary {
    const { notes, inodeCount, sumLow, sumHigh, head, tail } = portable;
    const summary = new Summary(context);
    summary.inodeCount = inodeCount;
    summary.sumLow = sumLow;
    summary.sumHigh = sumHigh;
    Object.assign(summary.head, head);
    Object.assign(summary.tail, tail);
    for (const note of notes) {
      if (note.kind !== "subvolume") summary.notes.push(note);
      else summary.notes.push({ ...note, link: { ...note.link, name: bufferOf(note.link.name) } });
    }
    return summary;
  }

  portable(): PortableSummary {
    const { notes, inodeCount, sumLow, sumHigh, head, tail } = this;
    return { notes, inodeCount, sumLow, sumHigh, head, tail };
  }

  /** Of the facts about names. */
  get nameSum(): string {
    return sumOf(this.sumLow, this.sumHigh);
  }

  add(subject: number, count: number, fact: Fingerprint): void {
    this.context.ledger?.add(subject, count, fact);
    this.sumLow = (this.sumLow + Math.imul(count, fact.low)) | 0;
    this.sumHigh = (this.sumHigh + Math.imul(count, fact.high)) | 0;
  }

  feed(item: TransientItem): void {
    const { objectid, type } = item;
    // Orphan items and the old inode cache are no files.
    if (objectid < 0 && objectid > ObjectId.LAST_FREE) return;
    switch (type) {
      case KeyType.INODE_ITEM:
        return this.tallyOf(objectid).addInodeItem(item);
      case KeyType.INODE_REF:
      case KeyType.INODE_EXTREF:
        return this.feedRefs(item, this.tallyOf(objectid));
      case KeyType.DIR_ITEM:
      case KeyType.DIR_INDEX:
        return this.feedEntries(item, this.tallyOf(objectid));
      case KeyType.EXTENT_DATA:
        return this.tallyOf(objectid).addExtent(
          item,
          this.context.sectorSize,
          this.context.coverage,
        );
      case KeyType.XATTR_ITEM:
        this.tallyOf(objectid);
    }
  }

  /** Adds the summary of the items that follow, and leaves that one as it is. */
  append(later: Summary): void {
    this.sumLow = (this.sumLow + later.sumLow) | 0;
    this.sumHigh = (this.sumHigh + later.sumHigh) | 0;
    this.inodeCount += later.inodeCount;
    const { head, tail } = later;
    if (head.isUsed) this.tallyOf(head.inode).merge(head);
    if (tail.isUsed) this.tallyOf(tail.inode).merge(tail);
    for (const note of later.notes) this.notes.push(note);
  }

  /** The summary of a whole subvolume that holds just these items: the edges are judged too. */
  finished(): Summary {
    const whole = new Summary(this.context, this.names === this ? undefined : this.names);
    whole.append(this);
    if (whole.head.isUsed) whole.close(whole.head);
    if (whole.tail.isUsed) whole.close(whole.tail);
    return whole;
  }

  private tallyOf(inode: number): InodeTally {
    const { head, tail } = this;
    const last = tail.isUsed ? tail : head;
    if (last.inode === inode) return last;
    if (last === tail) this.close(tail);
    return (head.isUsed ? tail : head).reset(inode);
  }

  private close(tally: InodeTally): void {
    const { inode } = tally;
    this.inodeCount++;
    this.closing = inode;
    checkInode(tally, this.context.hasExplicitHoles, this.report);
    if (!tally.hasItem) return;
    const type = fileTypeOfMode(tally.mode);
    stateType(inode, type, -tally.names, this.names);
    if (tally.nlink === 0 && tally.names === 0) this.notes.push({ kind: "unlinked", inode });
    if (type === FileType.DIR && tally.parent >= inode) this.notes.push({ kind: "moved", inode });
  }

  private feedRefs(item: TransientItem, tally: InodeTally): void {
    const { view } = item;
    const isPlain = item.type === KeyType.INODE_REF;
    const records = isPlain ? inodeRefs : inodeExtrefs;
    for (let at = item.at; at < item.end; at = records.next(view, at)) {
      const directory = isPlain ? item.offset : inodeExtref.parent.signed(view, at);
      const index = isPlain ? inodeRef.index.get(view, at) : inodeExtref.index.get(view, at);
      if (
        isRootDirRef(item.objectid, directory, index) &&
        records.name(view, at).equals(ROOT_DIR_REF_NAME)
      ) {
        tally.hasRootDirRef = true;
        continue;
      }
      tally.names++;
      tally.parent ||= directory;
      stateRef(item, at, records, directory, index, this.names);
    }
  }

  private feedEntries(item: TransientItem, tally: InodeTally): void {
    const { view } = item;
    let count = 0;
    for (let at = item.at; at < item.end; at = dirEntries.next(view, at), count++) {
      tally.entryBytes += dirEntries.nameLength(view, at);
      stateEntry(item, at, this.names);
      const isSubvolume = dirEntry.location.type.get(view, at) === KeyType.ROOT_ITEM;
      if (isSubvolume && item.type === KeyType.DIR_INDEX) {
        this.notes.push({ kind: "subvolume", link: linksIn(item)[count]! });
      }
    }
  }
}

export function isRootDirRef(inode: number, directory: number, index: number | undefined): boolean {
  return inode === ObjectId.FIRST_FREE && directory === inode && index === 0;
}
