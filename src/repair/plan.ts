import type { IntervalSet } from "../base/interval-set.ts";
import type { Task } from "../base/task.ts";
import { findExtentOwners } from "../files/extent-owners.ts";
import type { InodeAddress } from "../files/inode-set.ts";
import { PathFinder } from "../files/path-finder.ts";
import type { Finding } from "../fsck/findings.ts";
import type { InputOf } from "../ondisk/layout.ts";
import type { superblockLayout } from "../ondisk/superblock.ts";
import { EditedTree, emptyTree } from "../volume/edited-tree.ts";
import type { Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

/** A file by number. The plan shows it by path, as the filesystem had it before the repair. */
export type FileId = InodeAddress;

/** One thing that a repair fixes or loses. */
export interface PlanEntry {
  /** A lower-case clause for the user. */
  readonly text: string;
  readonly files: readonly FileId[];
  /** Set if the files stay as they read now, and only the warning about them is lost. */
  readonly isDoubt?: boolean;
}

/** The edits that a repair makes to the primary trees, and what it tells the user about them. */
export class Plan {
  private readonly edited = new Map<number, EditedTree>();
  private readonly fixes = new Map<string, FileId[]>();
  private readonly losses = new Map<string, FileId[]>();
  private readonly doubts = new Map<string, FileId[]>();
  /** Fields of the superblock to set. Those that can be derived are filled in later. */
  readonly superblock: InputOf<typeof superblockLayout> = {};
  /** Set by a step that reads all file data to compute checksums, and lists what fails the old ones. */
  hasReadData = false;
  /** Names the entries' files. It takes hints for those that have lost their names. */
  readonly paths: PathFinder;

  constructor(
    readonly volume: Volume,
    /** What the check found before the repair. */
    readonly findings: readonly Finding[] = [],
  ) {
    this.paths = new PathFinder(volume);
  }

  /**
   * A subvolume, the data relocation tree, the checksum tree or the root tree, with the edits so
   * far. One that does not exist starts empty, and comes to be once the root tree has its item.
   * Edit each subvolume by itself: a shared leaf that gets the same edits stays shared. The
   * pointer fields and `bytesUsed` of a root item are filled in later.
   */
  tree(id: number): EditedTree {
    let tree = this.edited.get(id);
    if (!tree) this.edited.set(id, (tree = new EditedTree(this.volume.tree(id) ?? emptyTree(id))));
    return tree;
  }

  /** Starts a tree afresh, over `base`; by default with no items. */
  restart(id: number, base: Tree = emptyTree(id)): EditedTree {
    const tree = base instanceof EditedTree ? base : new EditedTree(base);
    this.edited.set(id, tree);
    return tree;
  }

  /** The tree with its edits, if it was asked for. */
  editsOf(id: number): EditedTree | undefined {
    return this.edited.get(id);
  }

  /** Records what is set right. Entries with one text become one, with all their files. */
  fix(text: string, ...files: FileId[]): void {
    record(this.fixes, text, files);
  }

  /** Records what is given up, or what changes a file's bytes. */
  lose(text: string, ...files: FileId[]): void {
    this.loseAll(text, files);
  }

  /** Records what is kept as it reads now, but without proof that it is right or current. */
  doubt(text: string, ...files: FileId[]): void {
    record(this.doubts, text, files);
  }

  /** As `lose`, for more files than a call can take as arguments. */
  loseAll(text: string, files: readonly FileId[]): void {
    record(this.losses, text, files);
  }

  /** As `lose`, for the files that hold some of `data`, if any do. */
  async loseData(text: string, data: IntervalSet, task: Task): Promise<void> {
    const files: FileId[] = [];
    await findExtentOwners(this.volume, data, task, (owner) => files.push(owner));
    if (files.length > 0) this.loseAll(text, files);
  }

  /** Takes over what a plan tells that was made on the result of this one. */
  adopt(later: Plan): void {
    for (const kind of ["fixes", "losses", "doubts"] as const) {
      for (const [text, files] of later[kind]) record(this[kind], text, files);
    }
  }

  get fixed(): PlanEntry[] {
    return entriesOf(this.fixes);
  }

  /** The doubts come last. */
  get lost(): PlanEntry[] {
    const doubts = entriesOf(this.doubts).map((entry) => ({ ...entry, isDoubt: true }));
    return [...entriesOf(this.losses), ...doubts];
  }
}

function record(entries: Map<string, FileId[]>, text: string, files: readonly FileId[]): void {
  const known = entries.get(text);
  if (known) for (const file of files) known.push(file);
  else entries.set(text, [...files]);
}

function entriesOf(entries: Map<string, FileId[]>): PlanEntry[] {
  return [...entries].map(([text, files]) => ({
    text,
    files: [...new Map(files.map((file) => [`${file.subvolume}/${file.inode}`, file])).values()],
  }));
}
