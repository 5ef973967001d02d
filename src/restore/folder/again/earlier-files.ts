/** What becomes of a file that lies where one is to go. No byte of it gives way to a worse one. */
import { readlinkSync, type Stats } from "node:fs";
import { toHostPath, type ByteString } from "../../../base/byte-string.ts";
import { IntervalSet } from "../../../base/interval-set.ts";
import { deviceNumber } from "../../../base/platform.ts";
import type { Entry } from "../../../files/namespace.ts";
import { holdsForAllNames, Verdict, type Caveat } from "../../../files/verdict.ts";
import { FileType, fileTypeOfMode } from "../../../ondisk/file-items.ts";
import type { Job, Outcome } from "../../destination.ts";
import { certaintyOf, Grades, isNoWorse } from "../../grades.ts";
import type { FirstName } from "../../hard-links.ts";
import { failureCode } from "../../host-errors.ts";
import { symlinkTarget } from "../../symlink-target.ts";
import { applyAttributes } from "../attributes.ts";
import type { Slot } from "../host-folder.ts";
import type { EarlierRuns, Note } from "../records/earlier-runs.ts";
import { versionOf } from "../records/journal-lines.ts";
import { hasShape, NO_SHAPE, statusAt } from "../restored-file.ts";
import { lastingLosses, setFindings, type Copy, type Mender } from "./mender.ts";

/** FAT keeps times to two seconds. */
const TIME_TOLERANCE_MS = 2000;

const OBJECTIONS = {
  size: "the file that was there has another size",
  content: "the file that was there has other content",
  worse: "the file that was there stays, since the source now gives none as good",
  changed: "it was not proven when it was restored, and has been changed since",
};

export interface Policy {
  readonly top: ByteString;
  readonly source: string;
  readonly overwrite: boolean;
  /** Whether the destination has hard links. */
  readonly links: boolean;
  /** Files that stay as they are in any case. */
  readonly spared: readonly Stats[];
}

/** A file that is there, and is not known to be the same version as the one that is to go there. */
export interface Rival {
  readonly slot: Slot;
  readonly path: ByteString;
  readonly note: Note | undefined;
  /** Whether it is the copy that the note tells of. */
  readonly isOurs: boolean;
  /** What is wrong with it. Of a file that is not ours, nothing is taken to be. */
  readonly findings: readonly Caveat[];
  /** How it compares with the source's file, if that was found out. */
  readonly content?: "same" | "other";
}

/** It is a copy of the entry, whose verdict now tells of it; or it stays; or a new copy may replace it. */
export type Ruling =
  { readonly copy: Copy } | { readonly stays: Outcome } | { readonly rival: Rival };

export class EarlierFiles {
  /** A file that has changed since may be one that a power cut left hollow. */
  private readonly cutSinceMs: number;

  constructor(
    private readonly job: Job,
    private readonly earlier: EarlierRuns,
    private readonly mender: Mender,
    private readonly policy: Policy,
  ) {
    this.cutSinceMs = Math.min(...earlier.cut.map(({ startedMs }) => startedMs));
  }

  async rule(
    entry: Entry,
    slot: Slot,
    path: ByteString,
    first: FirstName | undefined,
  ): Promise<Ruling> {
    const existing = slot.existing!;
    const { overwrite, links } = this.policy;
    const note = this.earlier.noteOn(path);
    const isOurs = !!note && hasShape(existing, note);
    const findings = isOurs ? findingsIn(note) : [];
    let rival: Rival = { slot, path, note, isOurs, findings };
    if (this.isSpared(existing)) return { stays: this.keep(entry, rival) };
    if (first && this.isLinkTo(existing, first)) {
      entry.verdict.addAll(first.caveats);
      return { copy: { losses: isOurs ? [...note.losses] : [], isChanged: true, isPutOff: false } };
    }
    const relinks = first && overwrite && links && !showsDamage(first.caveats);
    const copy = relinks ? undefined : await this.recognise(entry, rival);
    if (typeof copy === "string") {
      rival = { ...rival, content: copy };
      if (copy === "same") {
        rival = { ...rival, findings: entry.verdict.caveats.filter(holdsForAllNames) };
      }
    } else if (copy) {
      if (first && !copy.losses.includes("hard-link")) copy.losses.push("hard-link");
      // What is wrong with its name, and whether it is a link, each run finds anew.
      const hasRemarks = !!first || !!note?.description || entry.verdict.caveats.length > 0;
      return { copy: { ...copy, isChanged: copy.isChanged || hasRemarks } };
    }
    // Some programs keep the time of a file that they edit.
    const isEdited = copy === "other" && existing.isFile() && this.isSameVersion(entry, rival);
    const mayImprove = !isEdited && this.isFlawedCopy(entry, rival);
    const isRemnant = isAlike(entry, existing) && madeMs(existing) >= this.cutSinceMs;
    if (!overwrite && !mayImprove && !isRemnant) return { stays: this.keep(entry, rival) };
    const stays = this.objectionTo(entry, rival);
    return stays ? { stays } : { rival };
  }

  /** The outcome if the rival stays, by what the entry's verdict says so far. */
  objectionTo(entry: Entry, rival: Rival): Outcome | undefined {
    const { verdict } = entry;
    const own = verdict.caveats.filter((each) => each.cause !== "no-checksums");
    const isEmpty = rival.slot.existing!.isFile() && rival.slot.existing!.size === 0;
    // A report does not tell how old a doubtful copy is.
    const isComparable = !rival.isOurs || !!rival.note!.scope || certaintyOf(own) === Infinity;
    const isGain = (isEmpty && !rival.isOurs) || (isComparable && isNoWorse(own, rival.findings));
    return isGain && verdict.status !== "lost"
      ? undefined
      : this.keep(entry, rival, OBJECTIONS.worse);
  }

  /** For a folder that needs the place of a file. */
  mayRemove(existing: Stats, folder: Entry): boolean {
    return this.policy.overwrite && !this.isSpared(existing) && !folder.verdict.showsDamage;
  }

  /**
   * A copy of the entry is made as good as the source allows. Of any other file, it tells how the
   * content compares, if it can.
   */
  private async recognise(entry: Entry, rival: Rival): Promise<Copy | Rival["content"]> {
    const { slot, note, isOurs } = rival;
    const existing = slot.existing!;
    const isSame = this.isSameVersion(entry, rival);
    const isVouched = isSame && isOurs && existing.ctimeMs <= note!.flushedMs;
    const isEmpty = existing.size === 0;
    const mayBeHollow =
      existing.ctimeMs >= this.cutSinceMs || (isEmpty && this.cutSinceMs < Infinity);
    const noted = isSame && (isOurs || mayBeHollow) ? findingsIn(note!) : [];
    const losses = isSame && isOurs ? [...note!.losses] : [];
    const { type, size } = entry.inode;
    const isRegular = existing.isFile() && (type === FileType.FILE || type === FileType.SYMLINK);
    const isOfOtherTime = !(isSame && isOurs) && !isAlike(entry, existing);
    // It may still be a copy that was moved here by a program that keeps no times.
    const isForeign = isOfOtherTime && !mayBeHollow;
    const gaps = isOfOtherTime ? this.gapsIn(note, mayBeHollow) : undefined;
    if (isRegular && (isForeign ? existing.size !== size : existing.size > size)) return undefined;
    if (isForeign && this.isFlawedCopy(entry, rival)) return undefined;
    if (!isSame && this.isBetterKnown(entry, rival)) return undefined;

    let copy: Copy | undefined;
    try {
      if (isRegular) {
        const knowledge = { noted, losses, isVouched, mayBeHollow, gaps };
        copy = await this.mender.improve(entry, slot.address, knowledge);
        if (!copy) return "other";
        if (type === FileType.SYMLINK && !losses.includes("symlink")) copy.losses.push("symlink");
      } else if (isVouched && !showsDamage(noted)) {
        setFindings(entry, noted);
        copy = { losses, isChanged: false, isPutOff: false };
      } else if (this.isSameNode(entry, slot)) {
        copy = { losses, isChanged: true, isPutOff: false };
      } else {
        return "other";
      }
    } catch (error) {
      // What cannot be read stays, and is not vouched for.
      failureCode(error);
    }
    const isUntouched = (): boolean => statusAt(slot.address)?.mtimeMs === existing.mtimeMs;
    if (copy && isForeign && !this.policy.overwrite && isUntouched()) return "same";
    const wasCut = !isOurs && madeMs(existing) >= this.cutSinceMs;
    const mayGain = this.policy.overwrite && (!isVouched || losses.length > 0);
    if (!copy || !entry.inode.attributes || !(wasCut || mayGain)) return copy;
    const lasting = lastingLosses(copy.losses);
    const notSet = applyAttributes(slot.address, entry.inode);
    return { ...copy, losses: [...lasting, ...notSet], isChanged: true };
  }

  private isSameNode(entry: Entry, { address, existing }: Slot): boolean {
    const { type, attributes } = entry.inode;
    if (fileTypeOfMode(existing!.mode) !== type) return false;
    if (type !== FileType.SYMLINK) {
      return !!attributes && existing!.rdev === deviceNumber(attributes.major, attributes.minor);
    }
    const target = symlinkTarget(this.job.content, entry);
    return !!target?.equals(readlinkSync(toHostPath(address), "buffer"));
  }

  /** The outcome tells of the file that stays, and not of the source's. */
  keep(entry: Entry, rival: Rival, reason?: string): Outcome {
    const { slot, path, note, isOurs, findings, content } = rival;
    const existing = slot.existing!;
    const verdict = new Verdict(entry.verdict.caveats.filter((each) => !holdsForAllNames(each)));
    verdict.addAll(findings);
    if (this.isBetterKnown(entry, rival)) {
      const { type = FileType.FILE, size = existing.size } = note!.description ?? {};
      const inode = {
        number: entry.inode.number,
        type: existing.isFile() ? type : fileTypeOfMode(existing.mode),
        size,
      };
      const own = new Verdict([...(note!.description?.findings ?? [])]);
      return { entry: { ...entry, inode, verdict: own }, path, losses: note!.losses };
    }
    verdict.add("exists");
    const hasOtherSize = entry.inode.type === FileType.FILE && existing.size !== entry.inode.size;
    const isChanged =
      !!note && !isOurs && note.size !== NO_SHAPE.size && showsDamage(findingsIn(note));
    const objection =
      reason ??
      ((entry.verdict.status === "lost" && OBJECTIONS.worse) ||
        (hasOtherSize && OBJECTIONS.size) ||
        (content === "other" && OBJECTIONS.content) ||
        (isChanged && !content && OBJECTIONS.changed));
    if (objection) verdict.add("not-replaced", objection);
    return { entry: { ...entry, verdict }, path, losses: [] };
  }

  /** Whether the source has got worse, and the rival is the file as it was last known to be. */
  private isBetterKnown({ verdict }: Entry, rival: Rival): boolean {
    return (
      this.isOfThisSource(rival) &&
      rival.slot.existing!.ctimeMs <= rival.note!.flushedMs &&
      certaintyOf(rival.findings) > certaintyOf(verdict.caveats)
    );
  }

  /** Where zeros in a file of another time are ours, and not the user's. */
  private gapsIn(note: Note | undefined, mayBeHollow: boolean): IntervalSet {
    if (mayBeHollow) return new IntervalSet([[0, Infinity]]);
    const { source } = note?.scope ?? this.policy;
    return new Grades(note && source === this.policy.source ? findingsIn(note) : []).named;
  }

  /** A report tells only the inode and the size, so the time must do for the rest. */
  private isSameVersion(entry: Entry, { note, slot }: Rival): boolean {
    if (!note || note.scope) return note?.version === versionOf(this.policy.source, entry);
    const { size, attributes } = entry.inode;
    const hasItsTime = !attributes || isAlike(entry, slot.existing!);
    return isOfInode(note, entry) && note.size === size && hasItsTime;
  }

  /** Whether it is ours, and may give way to another version that is no worse. */
  private isFlawedCopy(entry: Entry, rival: Rival): boolean {
    const { note, isOurs, findings } = rival;
    if (!isOurs || note!.scope) return this.isOfThisSource(rival) && showsDamage(findings);
    return isOfInode(note!, entry) && certaintyOf(findings) < Infinity;
  }

  private isOfThisSource({ note, isOurs }: Rival): boolean {
    return isOurs && note!.scope?.source === this.policy.source;
  }

  private isLinkTo(existing: Stats, first: FirstName): boolean {
    return existing.nlink > 1 && isSameFile(existing, statusAt(`${this.policy.top}/${first.path}`));
  }

  private isSpared(existing: Stats): boolean {
    return this.policy.spared.some((file) => isSameFile(existing, file));
  }
}

function findingsIn({ description }: Note): Caveat[] {
  return description?.findings.filter(holdsForAllNames) ?? [];
}

function isOfInode({ description }: Note, { subvolume, inode }: Entry): boolean {
  return description?.subvolume === subvolume.id && description.inode === inode.number;
}

function showsDamage(findings: readonly Caveat[]): boolean {
  return new Verdict([...findings]).showsDamage;
}

/** Whoever edits a file changes this time, as a rule. */
function isAlike({ inode: { attributes } }: Entry, { mtimeMs }: Stats): boolean {
  return (
    !!attributes && Math.abs(mtimeMs - attributes.modified.seconds * 1000) <= TIME_TOLERANCE_MS
  );
}

/** A chown renews the time of change, so that of birth counts too, where there is one. */
function madeMs({ ctimeMs, birthtimeMs }: Stats): number {
  return Math.min(ctimeMs, birthtimeMs || Infinity);
}

function isSameFile(one: Stats, other: Stats | undefined): boolean {
  return one.dev === other?.dev && one.ino === other.ino;
}
