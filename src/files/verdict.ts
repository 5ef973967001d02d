/** How far a file can be trusted, and why. */
import { IntervalSet } from "../base/interval-set.ts";
import type { Doubt } from "../volume/checked-block.ts";

/** From best to worst. A file has the worst status among its caveats. */
export const STATUSES = ["intact", "unverified", "kept", "skipped", "damaged", "lost"] as const;
export type Status = (typeof STATUSES)[number];

interface CauseKind {
  readonly status: Status;
  readonly message: string;
  /** It comes from how the filesystem was used or where the files go, not from damage. */
  readonly harmless?: true;
}

/** The ids are part of the report's format. */
export const CAUSES = {
  "checksum-mismatch": { status: "damaged", message: "no copy matches its checksum" },
  unreadable: { status: "damaged", message: "no copy can be read" },
  undecodable: { status: "damaged", message: "an extent does not decode" },
  "extents-lost": { status: "damaged", message: "the record of where its data lies is lost" },
  "space-reused": { status: "damaged", message: "its space was used again after it was deleted" },
  "cut-short": { status: "damaged", message: "the destination cannot hold a file of its size" },
  "names-lost": { status: "damaged", message: "some of the folder's entries may be lost" },
  "no-checksums": { status: "unverified", message: "it never had checksums", harmless: true },
  "checksums-lost": { status: "unverified", message: "its checksums are lost" },
  "stale-device": { status: "unverified", message: "unverified data came from a stale device" },
  "parity-rebuild": { status: "unverified", message: "unverified data was rebuilt from parity" },
  "copies-differ": {
    status: "unverified",
    message: "its copies differ, and no checksum tells which is right",
  },
  "array-uncertain": {
    status: "unverified",
    message: "unverified data came from a part of an md array that may be wrong",
  },
  "earlier-copy": {
    status: "unverified",
    message: "what cannot be read now stays as it was, and no checksum proves it",
  },
  "older-generation": { status: "unverified", message: "it rests on an older generation" },
  guess: { status: "unverified", message: "it rests on a guess" },
  "extent-suspect": { status: "unverified", message: "an extent breaks a rule of the format" },
  "inode-suspect": { status: "unverified", message: "its inode breaks a rule of the format" },
  "inode-lost": {
    status: "unverified",
    message: "its inode is lost, with its owner, mode, times and exact size",
  },
  "name-uncertain": { status: "unverified", message: "other records contradict this name" },
  "xattrs-lost": { status: "intact", message: "extended attributes may be lost" },
  nameless: { status: "intact", message: "no name leads to it" },
  renamed: { status: "intact", message: "it has another name here", harmless: true },
  deleted: { status: "intact", message: "it had been deleted", harmless: true },
  exists: { status: "kept", message: "a file of this name was there already", harmless: true },
  "not-replaced": { status: "kept", message: "the file that was there is not this one" },
  "not-creatable": {
    status: "skipped",
    message: "the destination cannot hold this kind of file",
    harmless: true,
  },
  "nothing-left": { status: "lost", message: "only its name is left" },
  "write-failed": { status: "lost", message: "it could not be written" },
} as const satisfies Record<string, CauseKind>;

export type Cause = keyof typeof CAUSES;

export interface Caveat {
  readonly cause: Cause;
  /** A lower-case clause for the user. */
  readonly message: string;
  /** The bytes concerned, each from a start up to an end; none if it is about the whole file. */
  readonly ranges: [start: number, end: number][];
  /** Set if it says no more than that changes after this generation may be missing. */
  asOf?: number;
}

export function caveatOf({ kind, reason, asOf }: Doubt): Caveat {
  return { cause: kind, message: reason, ranges: [], asOf };
}

const NAME_CAUSES: readonly Cause[] = ["renamed", "name-uncertain", "nameless"];

/** Whether a caveat is about the file, rather than one of its names. */
export function holdsForAllNames({ cause }: Caveat): boolean {
  return !NAME_CAUSES.includes(cause);
}

/** Past this many, the last range grows instead, so that a huge file needs bounded memory. */
const MAX_RANGES = 10_000;

export class Verdict {
  constructor(readonly caveats: Caveat[] = []) {}

  get status(): Status {
    let worst = 0;
    for (const { cause } of this.caveats) {
      worst = Math.max(worst, STATUSES.indexOf(CAUSES[cause].status));
    }
    return STATUSES[worst]!;
  }

  get showsDamage(): boolean {
    return this.caveats.some(({ cause }) => !("harmless" in CAUSES[cause]));
  }

  add(cause: Cause, message: string = CAUSES[cause].message): Caveat {
    let caveat = this.caveats.find((each) => each.cause === cause && each.message === message);
    if (!caveat) this.caveats.push((caveat = { cause, message, ranges: [] }));
    return caveat;
  }

  /** The ranges of one caveat must come in order. */
  addRange(cause: Cause, start: number, end: number, message?: string): void {
    if (start >= end) return;
    const { ranges } = this.add(cause, message);
    const last = ranges.at(-1);
    if (last && (start <= last[1] || ranges.length >= MAX_RANGES)) last[1] = Math.max(last[1], end);
    else ranges.push([start, end]);
  }

  /** As `addAll`, for what was found in another part of the file: the ranges are joined. */
  merge(caveats: readonly Caveat[]): void {
    this.addAll(caveats);
    for (const { cause, message, ranges } of caveats) {
      if (ranges.length === 0) continue;
      const joined = new IntervalSet([...this.add(cause, message).ranges.splice(0), ...ranges]);
      for (const [start, end] of joined) this.addRange(cause, start, end, message);
    }
  }

  addDoubt(doubt: Doubt | undefined): void {
    if (doubt) this.addAll([caveatOf(doubt)]);
  }

  addAll(caveats: readonly Caveat[]): void {
    for (const { cause, message, ranges, asOf } of caveats) {
      // Of several ages, the oldest says it all.
      const aged =
        asOf === undefined ? -1 : this.caveats.findIndex((each) => each.asOf !== undefined);
      if (aged >= 0 && this.caveats[aged]!.asOf! <= asOf!) continue;
      if (aged >= 0) this.caveats.splice(aged, 1);
      const caveat = this.add(cause, message);
      const own = caveat.ranges;
      if (asOf !== undefined) caveat.asOf = asOf;
      if (own.length === 0) for (const [start, end] of ranges) own.push([start, end]);
    }
  }
}
