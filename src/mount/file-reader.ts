/** The content of an open file, at any offset. */
import { IntervalSet } from "../base/interval-set.ts";
import { roundUp } from "../base/numbers.ts";
import type { Steps } from "../base/resumable.ts";
import type { Task } from "../base/task.ts";
import type { Entry, Namespace } from "../files/namespace.ts";
import { CAUSES, Verdict } from "../files/verdict.ts";
import { MAX_READ } from "./protocol.ts";

const WINDOWS_KEPT = 8;

/** Part of a file, read and verified. */
interface Window {
  readonly bytes: Uint8Array;
  reader: FileReader | undefined;
  start: number;
  end: number;
  damaged: IntervalSet;
}

/** The windows of the files that were read last. However many are open, there are only a few. */
export class Windows {
  /** The one that was used last comes last. */
  private readonly all: Window[] = [];

  /** The reader's own, or else one that is no longer anyone's. */
  take(reader: FileReader): Window {
    const { all } = this;
    const own = all.findIndex((window) => window.reader === reader);
    const window =
      own >= 0 || all.length === WINDOWS_KEPT
        ? all.splice(Math.max(own, 0), 1)[0]!
        : { bytes: new Uint8Array(MAX_READ), reader, start: 0, end: 0, damaged: new IntervalSet() };
    if (own < 0) window.reader = undefined;
    all.push(window);
    return window;
  }
}

export class FileReader {
  /** All but the holes. What is lost counts as data, or a sparse copy would make zeros of it. */
  private readonly data = new IntervalSet();
  /** Where the file has no extent, and may have had one. */
  private lost = new IntervalSet();

  private constructor(
    private readonly namespace: Namespace,
    private readonly windows: Windows,
    /** Its verdict holds what the metadata shows, and what the reads so far have. */
    readonly entry: Entry,
  ) {}

  /** Goes through the extents of the whole file, since some damage shows in no range of it. */
  static *open(
    namespace: Namespace,
    windows: Windows,
    entry: Entry,
    task: Task,
  ): Steps<FileReader> {
    const reader = new FileReader(namespace, windows, withOwnVerdict(entry));
    const { data } = reader;
    for (const { start, end } of namespace.content.slices(reader.entry)) {
      // As in Linux, inline data takes up its sector.
      data.add(start, roundUp(end, namespace.content.sectorSize));
      if (task.due) yield;
    }
    reader.lost = damagedRanges(reader.entry.verdict).minus(data);
    for (const [start, end] of reader.lost) data.add(start, end);
    return reader;
  }

  /**
   * Up to MAX_READ bytes as a restore would write them, and fewer only at the end of the file. They
   * last until the next read of any file.
   */
  read(offset: number, length: number): { bytes: Uint8Array; isDamaged: boolean } {
    const { size } = this.entry.inode;
    const start = Math.min(offset, size);
    const end = Math.min(offset + length, size);
    const window = this.windows.take(this);
    const isNear = window.reader === this && start >= window.start && start <= window.end;
    // The kernel may ask for little at a time. Once that goes in order, larger reads cost less.
    if (!isNear) this.load(window, start, end);
    else if (end > window.end) this.load(window, start, Math.min(start + MAX_READ, size));
    return {
      bytes: window.bytes.subarray(start - window.start, end - window.start),
      isDamaged:
        end > start && (window.damaged.overlaps(start, end) || this.lost.overlaps(start, end)),
    };
  }

  /** Where the next data or hole starts. Undefined if there is none; the end counts as a hole. */
  seek(offset: number, wanted: "data" | "hole"): number | undefined {
    const { size } = this.entry.inode;
    if (offset >= size) return undefined;
    const [run] = this.data[wanted === "data" ? "within" : "gapsWithin"](offset, size);
    return run?.[0] ?? (wanted === "hole" ? size : undefined);
  }

  private load(window: Window, start: number, end: number): void {
    const part = { ...this.entry, verdict: new Verdict() };
    window.reader = undefined;
    let filled = 0;
    for (const { offset, bytes } of start < end ? this.namespace.read(part, { start, end }) : []) {
      window.bytes.fill(0, filled, offset - start).set(bytes, offset - start);
      filled = offset - start + bytes.length;
    }
    window.bytes.fill(0, filled, end - start);
    Object.assign(window, { reader: this, start, end, damaged: damagedRanges(part.verdict) });
    this.entry.verdict.merge(part.verdict.caveats);
  }
}

/** A copy whose verdict can grow by itself. */
export function withOwnVerdict(entry: Entry): Entry {
  const verdict = new Verdict();
  verdict.addAll(entry.verdict.caveats);
  return { ...entry, verdict };
}

function damagedRanges({ caveats }: Verdict): IntervalSet {
  const damaging = caveats.filter(({ cause }) => CAUSES[cause].status === "damaged");
  return new IntervalSet(damaging.flatMap(({ ranges }) => ranges));
}
