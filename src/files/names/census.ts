/** What only a pass over a whole subvolume can tell. */
import { addTo } from "../../base/collections.ts";
import type { Steps } from "../../base/resumable.ts";
import type { Task } from "../../base/task.ts";
import { FileType, fileTypeOfMode, inodeItem } from "../../ondisk/file-items.ts";
import { KeyType, ObjectId } from "../../ondisk/key.ts";
import { isProven, type Cursor } from "../../volume/tree.ts";
import { InodeSet, isInodeNumber } from "../inode-set.ts";
import type { InodeSource } from "../inode.ts";
import type { AgreedNames } from "./agreed-names.ts";
import { ListedInodes } from "./listed-inodes.ts";
import { statementsIn, type Statement } from "./statements.ts";

export interface Totals {
  files: number;
  folders: number;
  /** Without holes, and with a hard-linked file counted once. */
  bytes: number;
}

export class InodeCensus {
  /** Each inode that has an item or data, or is named as a parent, unless it awaits deletion. */
  readonly inodes = new InodeSet();
  /** Those that have entries or are named as a parent. */
  readonly parents = new InodeSet();
  /** By directory, the references to it; only those that its own entries leave in doubt. */
  readonly references = new Map<number, Statement[]>();
  readonly listed = new ListedInodes();
  readonly totals: Totals = { files: 0, folders: 0, bytes: 0 };

  constructor(
    private readonly isSound: (directory: number) => boolean,
    private readonly agreed: () => AgreedNames,
  ) {}

  /** Yields whenever the task is due a pause. */
  *take({ tree, corrector }: InodeSource, task: Task): Steps {
    let current = 0;
    const cursor = tree.items();
    while (cursor.next()) {
      const { item } = cursor;
      const { objectid, type } = item;
      if (item.slot === 0 && task.due) yield;
      if (!isInodeNumber(objectid)) continue;
      if (objectid !== current) {
        current = objectid;
        const isUnlinked =
          type === KeyType.INODE_ITEM && inodeItem.nlink.get(item.view, item.at) === 0;
        // Vendors keep items of their own in subvolume trees, and those make no file.
        if (!isUnlinked && type <= KeyType.EXTENT_DATA) this.inodes.add(objectid);
        if (!isUnlinked && type === KeyType.INODE_ITEM) this.count(cursor);
      }
      if (type === KeyType.DIR_ITEM || type === KeyType.DIR_INDEX) this.parents.add(objectid);
      if (type === KeyType.DIR_INDEX) this.listed.note(item);
      if (objectid === ObjectId.FIRST_FREE) continue;
      if (
        type === KeyType.INODE_EXTREF ||
        (type === KeyType.INODE_REF && !this.isSound(item.offset))
      ) {
        for (const statement of statementsIn(item, cursor)) this.noteReference(statement);
      }
    }
    if (!corrector?.evidence.mayLackItems(cursor)) return;
    for (const inode of corrector.lostInodes()) this.inodes.add(inode);
  }

  private noteReference(statement: Statement): void {
    const { directory, name, target } = statement.link;
    if (!isInodeNumber(directory) || this.isSound(directory)) return;
    this.inodes.add(directory);
    this.parents.add(directory);
    if (this.agreed().targetOf(directory, name) !== target) {
      addTo(this.references, directory, statement);
    }
  }

  private count(cursor: Cursor): void {
    const { view, at, objectid } = cursor.item;
    const { totals } = this;
    if (fileTypeOfMode(inodeItem.mode.get(view, at)) === FileType.DIR) {
      totals.folders++;
      if (isProven(cursor)) this.listed.directories.add(objectid);
    } else {
      totals.files++;
      totals.bytes += Math.min(inodeItem.size.get(view, at), inodeItem.nbytes.get(view, at));
    }
  }
}
