import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { hidesFiles } from "../devices/accident.ts";
import type { ContentReader } from "../files/content.ts";
import type { DataChecksums } from "../files/data-checksums.ts";
import type { FileSystem } from "../files/file-system.ts";
import { describeLogFault } from "../files/log/log-fault.ts";
import type { Namespace } from "../files/namespace.ts";
import type { PathFinder } from "../files/path-finder.ts";
import type { KeyRange } from "../ondisk/key.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import { doubtOf, TreeItem, type Lookup, type Tree, type Trust } from "../volume/tree.ts";
import { Views } from "./views.ts";

/** Past this many, further damage is not listed. */
const MOST_NOTES = 1000;

/** What was asked about does not exist, or is of the wrong kind. The codes are those of node:fs. */
export class LookupError extends StartError {
  constructor(
    message: string,
    readonly code: "ENOENT" | "ENOTDIR" | "EISDIR" | "ELOOP" | "EINVAL" = "ENOENT",
  ) {
    super(message);
  }
}

/** A filesystem that is being asked questions, and the damage that the answers ran into. */
export class Inspection {
  /** Each is a lower-case clause on why an answer may be incomplete or wrong. */
  readonly damage = new Set<string>();
  /** How often damage was met, the same or not. A step that leaves it as it was saw all it needed. */
  setbacks = 0;
  private hasToldOfUnseen = false;

  /** Inspections of one volume may share `views`. */
  constructor(
    readonly volume: SalvagedVolume,
    readonly task: Task,
    readonly views = new Views(volume, task),
  ) {}

  /** Any file may lack changes if the log is damaged or a mirror is split, so that is noted here. */
  get namespace(): Namespace {
    for (const fault of this.hasToldOfUnseen ? [] : this.views.replay().faults) {
      if (fault.kind !== "missing-checksum") {
        this.note(`the log is left out: ${describeLogFault(fault)}`);
      }
    }
    for (const accident of this.hasToldOfUnseen ? [] : this.volume.accidents.filter(hidesFiles)) {
      this.note(`the disks hold more than is shown (${accident.problem.id})`);
    }
    this.hasToldOfUnseen = true;
    return this.views.namespace;
  }

  get files(): FileSystem {
    return this.namespace.files;
  }

  get paths(): PathFinder {
    return this.views.paths();
  }

  get content(): ContentReader {
    return this.views.namespace.content;
  }

  get checksums(): DataChecksums {
    return this.views.files().checksums;
  }

  note(damage: string): void {
    this.setbacks++;
    this.damage.add(this.damage.size < MOST_NOTES ? damage : "there is more damage than is listed");
  }

  /** What a lookup in a tree has found. If `subject` is lost or in doubt, that is noted. */
  noted<Value extends Trust>(
    lookup: Lookup<Value>,
    tree: number,
    subject: string,
  ): Value | undefined {
    const name = describeTree(tree);
    if (lookup.state === "lost") return void this.note(`${name} lacks ${subject}`);
    const value = lookup.state === "found" ? lookup.value : undefined;
    const doubt = doubtOf(lookup);
    if (doubt) this.note(`part of ${name} is in doubt: ${doubt.reason}`);
    if (value?.suspect) this.note(`${subject} in ${name} breaks a rule`);
    return value;
  }

  /** The items of a range, each in a view of its own. What is lost or in doubt is noted. */
  *items(source: Tree | number, range?: KeyRange): Generator<TreeItem> {
    const tree = typeof source === "number" ? this.volume.tree(source) : source;
    const name = describeTree(typeof source === "number" ? source : source.id);
    if (!tree) return this.note(`${name} is lost`);
    const cursor = tree.items(range);
    try {
      while (cursor.next()) {
        const { item, doubt } = cursor;
        if (doubt) this.note(`part of ${name} is in doubt: ${doubt.reason}`);
        if (cursor.suspect) this.note(`item ${formatKey(item.key())} of ${name} breaks a rule`);
        yield new TreeItem(cursor);
      }
    } finally {
      for (const { first, last } of cursor.gaps) {
        this.note(`${name} lacks the keys from ${formatKey(first)} to ${formatKey(last)}`);
      }
    }
  }
}
