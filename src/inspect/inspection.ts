import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { DataChecksums } from "../files/data-checksums.ts";
import { FileSystem } from "../files/file-system.ts";
import { describeLogFault } from "../files/log/log-fault.ts";
import { replayLog, type Replay } from "../files/log/replay.ts";
import { PathFinder } from "../files/path-finder.ts";
import { isSubvolumeId, TreeId, type KeyRange } from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { treeTitle } from "../print-tree/tree-names.ts";
import type { Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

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

/** "subvolume 256", "the extent tree". */
export function describeTree(id: number): string {
  if (isSubvolumeId(id)) return `subvolume ${id}`;
  return treeTitle(id) === "file tree" ? `tree ${id}` : `the ${treeTitle(id)}`;
}

/** A filesystem that is being asked questions, and the damage that the answers ran into. */
export class Inspection {
  /** Each is a lower-case clause on why an answer may be incomplete or wrong. */
  readonly damage = new Set<string>();
  /** How often damage was met, the same or not. A step that leaves it as it was saw all it needed. */
  setbacks = 0;
  private dataChecksums: DataChecksums | undefined;
  private replay: Replay | undefined;
  private fileSystem: FileSystem | undefined;
  private pathFinder: PathFinder | undefined;

  constructor(
    readonly volume: Volume,
    readonly task: Task,
  ) {}

  /** The files as a mount would show them, with the log applied. */
  get files(): FileSystem {
    return (this.fileSystem ??= new FileSystem(this.volume, this.task, this.replayed()));
  }

  get paths(): PathFinder {
    return (this.pathFinder ??= new PathFinder(this.volume, this.replayed().subvolumes));
  }

  get checksums(): DataChecksums {
    const { volume } = this;
    this.dataChecksums ??= new DataChecksums(
      volume,
      [volume.tree(TreeId.CSUM) ?? [], this.replayed().checksums].flat(),
    );
    return this.dataChecksums;
  }

  note(damage: string): void {
    this.setbacks++;
    this.damage.add(this.damage.size < MOST_NOTES ? damage : "there is more damage than is listed");
  }

  /** The items of a range, each in a view of its own. What is lost or in doubt is noted. */
  *items(source: Tree | number, range?: KeyRange): Generator<ItemView> {
    const tree = typeof source === "number" ? this.volume.tree(source) : source;
    const name = describeTree(typeof source === "number" ? source : source.id);
    if (!tree) return this.note(`${name} is lost`);
    const cursor = tree.items(range);
    try {
      while (cursor.next()) {
        const { item, doubt } = cursor;
        if (doubt) this.note(`part of ${name} is in doubt: ${doubt.reason}`);
        if (cursor.suspect) this.note(`item ${formatKey(item.key())} of ${name} breaks a rule`);
        yield new ItemView().moveTo(item.leaf, item.slot);
      }
    } finally {
      for (const { first, last } of cursor.gaps) {
        this.note(`${name} lacks the keys from ${formatKey(first)} to ${formatKey(last)}`);
      }
    }
  }

  private replayed(): Replay {
    if (this.replay) return this.replay;
    this.replay = replayLog(this.volume);
    for (const fault of this.replay.faults)
      this.note(`the log is damaged: ${describeLogFault(fault)}`);
    return this.replay;
  }
}
