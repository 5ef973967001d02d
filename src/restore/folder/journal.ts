/**
 * What lets a second run continue an interrupted one without reading its files again. The journal
 * lies in the destination until the restore is complete. Its first line says what is being restored,
 * and each further line holds what was wrong with one file; an intact file gets no line.
 */
import {
  closeSync,
  constants,
  fstatSync,
  openSync,
  readSync,
  rmSync,
  writeFileSync,
  type Stats,
} from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { MIB } from "../../base/numbers.ts";
import { tryLock } from "../../base/platform.ts";
import { StartError } from "../../base/start-error.ts";
import type { Entry } from "../../files/namespace.ts";
import type { Subvolume } from "../../files/subvolume.ts";
import { holdsForAllNames, Verdict, type Caveat } from "../../files/verdict.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Loss } from "../destination.ts";

export const JOURNAL_NAME = ".btrfs-doctor-unfinished";
const VERSION = 1;
const OPEN_FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_APPEND | constants.O_NOFOLLOW;
/** FAT keeps times to two seconds. */
const TIME_TOLERANCE_MS = 2000;

interface Header {
  readonly version: number;
  readonly source: string;
  /** By the destination's clock. A file from before is not of this restore. */
  readonly startedMs: number;
  readonly madeTop: boolean;
}

interface Note {
  readonly findings: Caveat[];
  readonly losses: Loss[];
}

export class ResumeJournal {
  /** Whether an interrupted run is being continued. */
  readonly isResumed: boolean;
  private readonly header: Header;
  private readonly address: string | Buffer;
  private descriptor: number | undefined;
  /** By subvolume and inode. */
  private readonly notes = new Map<number, Map<number, Note>>();

  /** `source` tells apart all that could give one path another content. */
  constructor(top: ByteString, source: string, madeTop: boolean) {
    this.address = toHostPath(`${top}/${JOURNAL_NAME}`);
    let descriptor = openSync(this.address, OPEN_FLAGS, 0o600);
    if (tryLock(descriptor) === "busy") {
      closeSync(descriptor);
      throw new StartError("another restore is writing to this destination");
    }
    const earlier = this.load(descriptor, source);
    if (!earlier) {
      closeSync(descriptor);
      rmSync(this.address);
      descriptor = openSync(this.address, OPEN_FLAGS | constants.O_EXCL, 0o600);
      tryLock(descriptor);
    }
    this.descriptor = descriptor;
    this.isResumed = earlier !== undefined;
    const startedMs = fstatSync(descriptor).ctimeMs;
    this.header = earlier ?? { version: VERSION, source, startedMs, madeTop };
    // A line that the interruption cut short must not run into the next.
    writeFileSync(descriptor, earlier ? "\n" : `${JSON.stringify(this.header)}\n`);
  }

  /** Whether this restore made the destination's top folder. */
  get madeTop(): boolean {
    return this.header.madeTop;
  }

  /**
   * To be called before a file gets its name, so that no bad file is ever there without its line.
   * A file that is written again keeps its earlier line unless it gets a new one, which errs on
   * the side of caution.
   */
  record(entry: Entry, losses: readonly Loss[]): void {
    const { subvolume, inode, verdict } = entry;
    const findings = verdict.caveats.filter(holdsForAllNames);
    if (findings.length === 0 && losses.length === 0) return;
    const note = JSON.stringify({ findings, losses });
    writeFileSync(this.descriptor!, `${treeOf(subvolume)} ${inode.number} ${note}\n`);
  }

  /** If the interrupted run wrote this file: what was not set. Its findings go into the verdict. */
  vouchFor(entry: Entry, existing: Stats): Loss[] | undefined {
    if (!this.isResumed) return undefined;
    const { type, size, attributes } = entry.inode;
    const note = this.noteOf(entry);
    const drift = attributes ? existing.mtimeMs - attributes.modified.seconds * 1000 : 0;
    const hasTime = Math.abs(drift) <= TIME_TOLERANCE_MS;
    // A chown renews the time of change, so that of birth counts too, where there is one.
    const madeMs = Math.min(existing.ctimeMs, existing.birthtimeMs || Infinity);
    // FAT and its kin keep no time of change, but there every file has a line.
    const isOurs =
      madeMs >= this.header.startedMs
        ? hasTime || note?.losses.includes("times")
        : hasTime && note?.losses.includes("times");
    const isCut = note?.findings.some(({ cause }) => cause === "cut-short");
    const hasSize = type !== FileType.FILE || existing.size === size || isCut;
    if (!isOurs || !hasSize) return undefined;
    entry.verdict.addAll(note?.findings ?? []);
    return note?.losses ?? [];
  }

  foundDamageIn(entry: Entry): boolean {
    return new Verdict(this.noteOf(entry)?.findings).showsDamage;
  }

  remove(): void {
    this.close();
    rmSync(this.address, { force: true });
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private noteOf({ subvolume, inode }: Entry): Note | undefined {
    return this.notes.get(treeOf(subvolume))?.get(inode.number);
  }

  private load(descriptor: number, source: string): Header | undefined {
    const lines = linesOf(descriptor);
    const header = parse<Header>(lines.next().value ?? "");
    if (header?.version !== VERSION || header.source !== source) return undefined;
    // Most notes are alike, and share one object.
    const alike = new Map<string, Note | undefined>();
    for (const line of lines) {
      const [, subvolume, inode, text = ""] = /^(-?\d+) (\d+) (.*)$/s.exec(line) ?? [];
      if (!alike.has(text)) alike.set(text, parse<Note>(text));
      const note = alike.get(text);
      if (!note) continue;
      const notes = this.notes.get(Number(subvolume)) ?? new Map<number, Note>();
      this.notes.set(Number(subvolume), notes.set(Number(inode), note));
    }
    return header;
  }
}

/** A deleted file may have had the inode number of a live one. */
function treeOf({ id, past }: Subvolume): number {
  return past ? -id : id;
}

function* linesOf(descriptor: number): Generator<string, undefined> {
  const buffer = Buffer.alloc(MIB);
  let rest = Buffer.alloc(0);
  for (let at = 0, count; (count = readSync(descriptor, buffer, 0, MIB, at)) > 0; at += count) {
    const text = Buffer.concat([rest, buffer.subarray(0, count)]);
    const end = text.lastIndexOf("\n");
    rest = text.subarray(end + 1);
    if (end >= 0) yield* text.toString("utf8", 0, end).split("\n");
  }
}

function parse<Value>(json: string): Value | undefined {
  try {
    return JSON.parse(json) as Value;
  } catch {
    return undefined;
  }
}
