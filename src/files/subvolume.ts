import { addTo } from "../base/collections.ts";
import type { Task } from "../base/task.ts";
import { FileType, fileTypeOfMode, inodeItem } from "../ondisk/file-items.ts";
import { KeyType, ObjectId } from "../ondisk/key.ts";
import { linksIn } from "../ondisk/links.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { Tree } from "../volume/tree.ts";
import { AgreedNames } from "./agreed-names.ts";
import type { DataChecksums } from "./data-checksums.ts";
import type { ExtentRegister } from "./extent-register.ts";
import type { Extent } from "./extents.ts";
import {
  findAgreedNames,
  isSoundFolder,
  pooledChildren,
  soundChildren,
  type Child,
  type Statement,
} from "./folder-entries.ts";
import { InodeSet, isInodeNumber } from "./inode-set.ts";
import { readInode, type Inode } from "./inode.ts";
import { Verdict } from "./verdict.ts";

export const ROOT_DIR_INODE = ObjectId.FIRST_FREE;

/** A file, with the verdict that reading it adds to. */
export interface OpenFile {
  readonly subvolume: Subvolume;
  readonly inode: Inode;
  readonly verdict: Verdict;
}

/** What reading the data of deleted files takes. */
export interface Past {
  /** The checksums from the extent's own time. Later ones would vouch for what overwrote it. */
  checksumsOf(extent: Extent): DataChecksums;
  /** Adds the parts of an extent whose space has been given out again since. */
  noteReuse(extent: Extent, verdict: Verdict): void;
}

export interface Totals {
  files: number;
  folders: number;
  /** Without holes, and with a hard-linked file counted once. */
  bytes: number;
}

export interface SubvolumeParts {
  readonly id: number;
  readonly tree: Tree;
  readonly checksums: DataChecksums;
  readonly isSnapshot: boolean;
  /** The root tree's records of the subvolumes inside this one. */
  readonly nested: readonly Statement[];
  /** Set if the tree is current, so that the extent tree must bear its file extents out. */
  readonly register?: ExtentRegister;
  /** Set if the tree holds deleted files. */
  readonly past?: Past;
}

/** What only a pass over the whole tree can tell. */
interface Survey {
  /** Each inode that has an item or is named as a parent, unless it awaits deletion. */
  readonly inodes: InodeSet;
  /** Those that have entries or are named as a parent. */
  readonly parents: InodeSet;
  /** By directory, the references to it; only those that its own entries leave in doubt. */
  readonly references: Map<number, Statement[]>;
  readonly totals: Totals;
}

/** A tree of files, seen as folders and names. */
export class Subvolume implements SubvolumeParts {
  readonly id: number;
  readonly tree: Tree;
  readonly checksums: DataChecksums;
  readonly isSnapshot: boolean;
  readonly nested: readonly Statement[];
  readonly register: ExtentRegister | undefined;
  readonly past: Past | undefined;
  private readonly examined = new InodeSet();
  private readonly sound = new InodeSet();
  private agreed: AgreedNames | undefined;
  private surveyed: Survey | undefined;
  private unreached: Child[] | undefined;

  constructor(
    parts: SubvolumeParts,
    private readonly task: Task,
  ) {
    this.id = parts.id;
    this.tree = parts.tree;
    this.checksums = parts.checksums;
    this.isSnapshot = parts.isSnapshot;
    this.nested = parts.nested;
    this.register = parts.register;
    this.past = parts.past;
  }

  /** `verdict` is the folder's own. */
  children(folder: number, verdict = new Verdict()): Iterable<Child> {
    if (this.isSound(folder)) return soundChildren(this.tree, folder, verdict);
    const references = [
      ...(this.survey().references.get(folder) ?? []),
      ...this.nested.filter(({ link }) => link.directory === folder),
    ];
    return pooledChildren(this.tree, folder, this.agreed!, references, verdict);
  }

  /** The inodes that no path leads to, without those that lie inside another of them. */
  nameless(): readonly Child[] {
    return (this.unreached ??= this.findNameless());
  }

  /** By one pass over the tree, which `nameless` needs anyway. */
  async totals(): Promise<Totals> {
    let counted = 0;
    for (const { files } of this.surveying()) {
      this.task.advance(files - counted);
      counted = files;
      await this.task.pause();
    }
    return this.survey().totals;
  }

  /** Whether an inode is known to hold names, though its own items may all be lost. */
  isParent(inode: number): boolean {
    return this.survey().parents.has(inode);
  }

  private isSound(folder: number): boolean {
    if (this.examined.add(folder)) {
      if (isSoundFolder(this.tree, folder)) this.sound.add(folder);
      else findAgreedNames(this.tree, folder, (this.agreed ??= new AgreedNames()));
    }
    return this.sound.has(folder);
  }

  private findNameless(): Child[] {
    const { inodes, parents } = this.survey();
    const reached = new InodeSet();
    this.reach(ROOT_DIR_INODE, reached);
    const inside = new InodeSet();
    for (const folder of parents.without(reached)) {
      for (const child of this.children(folder)) if (!child.isSubvolume) inside.add(child.target);
    }
    const nameless: Child[] = [];
    // The second round is for folders that hold each other in a ring.
    for (const leftOut of [inside, reached]) {
      for (const target of inodes.without(leftOut)) {
        if (reached.has(target)) continue;
        this.reach(target, reached);
        const type = parents.has(target) ? FileType.DIR : FileType.UNKNOWN;
        nameless.push({ name: `inode-${target}`, target, isSubvolume: false, type });
      }
    }
    return nameless;
  }

  private reach(start: number, reached: InodeSet): void {
    const { parents } = this.survey();
    const pending = parents.has(start) ? [start] : [];
    reached.add(start);
    for (let folder = pending.pop(); folder !== undefined; folder = pending.pop()) {
      for (const { target, isSubvolume, type } of this.children(folder)) {
        if (isSubvolume || !reached.add(target) || !parents.has(target)) continue;
        const inode = readInode(this, target, type || FileType.DIR, new Verdict());
        if (inode.type === FileType.DIR) pending.push(target);
      }
      if (this.task.due) this.task.report();
    }
  }

  private survey(): Survey {
    if (this.surveyed) return this.surveyed;
    for (const pass = this.surveying(); !pass.next().done;) this.task.report();
    return this.surveyed!;
  }

  /** Yields the totals so far whenever the task is due a pause. */
  private *surveying(): Generator<Totals> {
    if (this.surveyed) return;
    const survey: Survey = {
      inodes: new InodeSet(),
      parents: new InodeSet(),
      references: new Map(),
      totals: { files: 0, folders: 0, bytes: 0 },
    };
    let current = 0;
    for (const cursor = this.tree.items(); cursor.next();) {
      const { item } = cursor;
      const { objectid, type } = item;
      if (item.slot === 0 && this.task.due) yield survey.totals;
      if (!isInodeNumber(objectid)) continue;
      if (objectid !== current) {
        current = objectid;
        const isUnlinked =
          type === KeyType.INODE_ITEM && inodeItem.nlink.get(item.view, item.at) === 0;
        if (!isUnlinked && isFileItem(type)) survey.inodes.add(objectid);
        if (!isUnlinked && type === KeyType.INODE_ITEM) count(survey.totals, item);
      }
      if (type === KeyType.DIR_ITEM || type === KeyType.DIR_INDEX) survey.parents.add(objectid);
      if (objectid === ROOT_DIR_INODE) continue;
      if (
        type === KeyType.INODE_EXTREF ||
        (type === KeyType.INODE_REF && !this.isSound(item.offset))
      ) {
        for (const link of linksIn(item)) this.noteReference(survey, { link, doubt: cursor.doubt });
      }
    }
    this.surveyed = survey;
  }

  private noteReference({ inodes, parents, references }: Survey, statement: Statement): void {
    const { directory, name, target } = statement.link;
    if (!isInodeNumber(directory) || this.isSound(directory)) return;
    inodes.add(directory);
    parents.add(directory);
    if (this.agreed!.targetOf(directory, name) !== target) addTo(references, directory, statement);
  }
}

function count(totals: Totals, { view, at }: ItemView): void {
  if (fileTypeOfMode(inodeItem.mode.get(view, at)) === FileType.DIR) {
    totals.folders++;
  } else {
    totals.files++;
    totals.bytes += Math.min(inodeItem.size.get(view, at), inodeItem.nbytes.get(view, at));
  }
}

/** Vendors keep items of their own in subvolume trees, and those make no file. */
function isFileItem(type: number): boolean {
  return type <= KeyType.EXTENT_DATA;
}
