import { viewOf } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import type { FileSystem } from "../../files/file-system.ts";
import { entryIn, NameEdits } from "../../files/log/name-edits.ts";
import type { DataEvidence } from "../../files/values/data-evidence.ts";
import type { InodeFields } from "../../files/values/extent-witnesses.ts";
import { FileExtent } from "../../files/values/file-extent.ts";
import type { ChecksumCoverage } from "../../fsck/data/checksum-coverage.ts";
import { InodeContext } from "../../fsck/inodes/summary.ts";
import {
  FileType,
  fileTypeOfMode,
  FIRST_DIR_INDEX,
  inodeItem,
  MAX_NAME_LENGTH,
  MODE_PERMISSION_MASK,
  modeOfFileType,
} from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId } from "../../ondisk/key.ts";
import type { InputOf } from "../../ondisk/layout.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";
import type { Plan } from "../plan.ts";

/** What a new name is made from. Its index is the next free one. */
export type Naming = Pick<Link, "directory" | "name" | "target" | "locationType">;

/** What the fixes of all subvolumes share. */
export interface FixContext {
  readonly plan: Plan;
  /** Which data has checksums, in the plan. */
  readonly coverage: ChecksumCoverage;
  readonly evidence: DataEvidence;
  readonly task: Task;
  /** As readers see it, without the plan. */
  readonly files: () => FileSystem;
}

/** One subvolume under repair, with the small edits that every family of fixes needs. */
export class SubvolumeFix {
  readonly tree: EditedTree;
  readonly names: NameEdits;
  readonly superblock: Superblock;
  readonly context: InodeContext;
  /** The inodes that a finding touches, or that a reader would find damaged. */
  readonly suspects = new Set<number>();
  /** The types that directory entries state, for inodes that have no INODE_ITEM. */
  readonly statedTypes = new Map<number, number>();
  /** The files whose checksums are at odds with their flags. */
  readonly checksumFaults = new Set<number>();
  /** The extents of those that the extent tree does not bear out. */
  readonly unrecorded: FileExtent[] = [];
  /** Whether it has gaps or stand-ins. */
  mayLackInodes = false;
  /** Its inode, once there is one. */
  lostAndFound: number | undefined;
  private readonly lastIndexes = new Map<number, number>();

  constructor(
    readonly scope: FixContext,
    readonly id: number,
  ) {
    this.tree = scope.plan.tree(id);
    this.superblock = scope.plan.volume.superblock;
    this.names = new NameEdits(this.tree, this.superblock);
    this.context = new InodeContext(this.superblock, scope.coverage);
  }

  fix(text: string, inode: number): void {
    this.scope.plan.fix(text, { subvolume: this.id, inode });
  }

  lose(text: string, inode: number): void {
    this.scope.plan.lose(text, { subvolume: this.id, inode });
  }

  inode(inode: number): InodeFields | undefined {
    const item = this.tree.editable(key(inode, KeyType.INODE_ITEM, 0));
    return item && inodeItem.read(item.view, item.at);
  }

  /** Undefined if the inode has no INODE_ITEM. */
  typeOf(inode: number): number | undefined {
    const fields = this.inode(inode);
    return fields && fileTypeOfMode(fields.mode);
  }

  /** Whether the inode has any item, or any of a run of types. */
  has(inode: number, firstType?: number, lastType?: number): boolean {
    return this.tree.items(keysOf(inode, firstType, lastType)).next();
  }

  isOrphan(inode: number): boolean {
    return this.tree.editable(key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, inode)) !== undefined;
  }

  /** The names that the inode's own references state. */
  namesOf(inode: number): Link[] {
    return this.tree
      .editableIn(keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF))
      .flatMap(linksIn);
  }

  /** Whether readers enter a directory under this name. */
  isHome({ directory, name, target }: Link): boolean {
    const reach = this.scope.files().subvolume(this.id)?.reach();
    return reach?.isHome(directory, { name: name.toString("latin1"), target }) ?? true;
  }

  extentsOf(inode: number): FileExtent[] {
    return this.tree.editableIn(keysOf(inode, KeyType.EXTENT_DATA)).map(FileExtent.of);
  }

  entriesOf(directory: number): Link[] {
    return this.tree.editableIn(keysOf(directory, KeyType.DIR_INDEX)).flatMap(linksIn);
  }

  isIndexFree(directory: number, index: number): boolean {
    return !this.tree.editable(key(directory, KeyType.DIR_INDEX, index));
  }

  /** Sets fields of an inode that has an INODE_ITEM. */
  update(inode: number, values: InputOf<typeof inodeItem>): void {
    const at = key(inode, KeyType.INODE_ITEM, 0);
    const data = new Uint8Array(this.tree.editable(at)!.data());
    inodeItem.write(viewOf(data), 0, values);
    this.tree.put(at, data);
  }

  setType(inode: number, type: number): void {
    const permissions = this.inode(inode)!.mode & MODE_PERMISSION_MASK;
    this.update(inode, { mode: modeOfFileType(type) | permissions });
  }

  /** Puts in all records of a name. It gets another index, or a numbered name, if its own is taken. */
  putName(link: Link, fileType: number): Link {
    const { directory, index } = link;
    const isFree = index !== undefined && this.isIndexFree(directory, index);
    const placed = {
      ...link,
      name: this.freeName(link),
      index: isFree ? index : this.nextIndex(directory),
    };
    this.names.put(placed, fileType);
    return placed;
  }

  /** Adds a name that the directory's size does not count yet. */
  addName(naming: Naming, fileType: number): Link {
    const link = this.putName(
      { ...naming, source: KeyType.DIR_INDEX, index: undefined, fileType },
      fileType,
    );
    const directory = this.inode(naming.directory);
    if (directory && fileTypeOfMode(directory.mode) === FileType.DIR) {
      this.update(naming.directory, { size: directory.size + BigInt(2 * link.name.length) });
    }
    return link;
  }

  private freeName({ directory, name }: Naming): Buffer {
    let free = name;
    for (let number = 1; entryIn(this.tree, directory, free); number++) {
      const suffix = Buffer.from(`.${number}`);
      free = Buffer.concat([name.subarray(0, MAX_NAME_LENGTH - suffix.length), suffix]);
    }
    return free;
  }

  private nextIndex(directory: number): number {
    let last = this.lastIndexes.get(directory) ?? FIRST_DIR_INDEX - 1;
    const later = {
      ...keysOf(directory, KeyType.DIR_INDEX),
      first: key(directory, KeyType.DIR_INDEX, last),
    };
    for (const cursor = this.tree.items(later); cursor.next();) last = cursor.item.offset;
    this.lastIndexes.set(directory, last + 1);
    return last + 1;
  }
}
