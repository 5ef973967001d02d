/**
 * Replays one subvolume's log, in the stages of a mount: inodes, directory entries, references and
 * extents, and last the link counts. Needs: a log tree that can be read in full.
 */
import { sameBytes, viewOf } from "../../base/bytes.ts";
import { dirLogItem, FileType, fileTypeOfMode, inodeItem } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId, type Key } from "../../ondisk/key.ts";
import type { InputOf } from "../../ondisk/layout.ts";
import { isSameName, linksIn, type Link } from "../../ondisk/links.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";
import { isProven, lookUp, readRange, type Tree } from "../../volume/tree.ts";
import { ExtentEdits } from "./extent-edits.ts";
import { markInode } from "./log-doubts.ts";
import { logPlaceOf, type LogFault, type Stage } from "./log-fault.ts";
import { linksAt, NameEdits, referenceTo } from "./name-edits.ts";

const NEEDS_INODE: Partial<Record<number, Stage>> = {
  [KeyType.INODE_REF]: "references",
  [KeyType.INODE_EXTREF]: "references",
  [KeyType.DIR_INDEX]: "entries",
  [KeyType.EXTENT_DATA]: "extents",
};

export class SubvolumeReplay {
  private readonly names: NameEdits;
  /** Inodes that were logged without links, of which nothing is replayed. */
  private readonly ignored = new Set<number>();
  private fault: LogFault | undefined;

  constructor(
    private readonly log: Tree,
    private readonly tree: EditedTree,
    private readonly superblock: Superblock,
  ) {
    this.names = new NameEdits(tree, superblock);
  }

  /** After a fault, the tree is of no use. */
  run(): LogFault | undefined {
    for (const item of this.logged(KeyType.INODE_ITEM)) this.replayInode(item);
    for (const item of this.logged(...Object.keys(NEEDS_INODE).map(Number))) {
      if (this.exists(item.objectid)) continue;
      const reason = "its inode is neither in the log nor in the subvolume";
      this.fail("invalid", NEEDS_INODE[item.type]!, item, reason);
    }
    if (this.fault) return this.fault;
    for (const item of this.logged(KeyType.DIR_INDEX)) linksIn(item).forEach(this.replayEntry);
    for (const item of this.logged(KeyType.XATTR_ITEM)) this.tree.put(item.key(), item.data());
    for (const item of this.logged(KeyType.INODE_REF, KeyType.INODE_EXTREF)) {
      this.replayReferences(item);
    }
    let last: number | undefined;
    for (const item of this.logged(KeyType.INODE_ITEM, KeyType.EXTENT_DATA)) {
      if (item.objectid !== last) this.replayExtents(item);
      last = item.objectid;
    }
    this.settleLinks();
    return this.fault;
  }

  private *logged(...types: number[]): Generator<ItemView> {
    for (const item of readRange(this.log).readable) {
      if (types.includes(item.type) && !this.ignored.has(item.objectid)) yield item;
    }
  }

  private replayInode(item: ItemView): void {
    const { objectid: inode, view, at } = item;
    if (inodeItem.nlink.get(view, at) === 0) return void this.ignored.add(inode);
    const type = fileTypeOfMode(inodeItem.mode.get(view, at));
    for (const xattr of this.tree.editableIn(keysOf(inode, KeyType.XATTR_ITEM))) {
      this.tree.remove(xattr.key());
    }
    if (type === FileType.DIR) this.replayDeletions(inode);
    this.names.relinked.add(inode);

    const old = this.tree.editable(item.key());
    // Generation 0 says only that the inode exists.
    const isPlaceholder = inodeItem.generation.get(view, at) === 0;
    if (old && isPlaceholder) {
      if (type !== FileType.FILE) return;
      if (!isProven(old)) {
        this.fail("unsound-base", "inodes", item, "the subvolume's own inode item is in doubt");
      }
      const size = inodeItem.size.get(view, at);
      if (size > 0) this.editInode(inode, { size });
      return;
    }
    const oldSize = old ? inodeItem.size.get(old.view, old.at) : 0;
    // A directory's size goes on from the old one.
    this.tree.put(item.key(), item.data(), type === FileType.DIR ? old : undefined);
    if (type === FileType.DIR) this.editInode(inode, { size: oldSize, nbytes: 0 });
    if (isPlaceholder) this.editInode(inode, { generation: this.superblock.generation + 1 });
  }

  /** Within each range of indexes that the log speaks for, an entry that it lacks was removed. */
  private replayDeletions(directory: number): void {
    for (const range of readRange(this.log, keysOf(directory, KeyType.DIR_LOG_INDEX)).readable) {
      const first = key(directory, KeyType.DIR_INDEX, range.key().offset);
      const last = key(directory, KeyType.DIR_INDEX, dirLogItem.end.read(range.view, range.at));
      for (const item of this.tree.editableIn({ first, last })) {
        const logged = linksAt(this.log, item.key());
        for (const link of linksIn(item)) {
          if (isFile(link) && !logged.some((other) => isSameName(other, link))) {
            this.names.remove(link);
          }
        }
      }
    }
  }

  private readonly replayEntry = (link: Link): void => {
    // A name with a logged reference is left for that stage.
    if (!isFile(link) || !this.exists(link.target)) return;
    if (!referenceTo(this.log, link)) this.addName(link);
  };

  /** A logged item lists all the names under its key. */
  private replayReferences(item: ItemView): void {
    if (item.objectid === ObjectId.FIRST_FREE) return;
    const links = linksIn(item).filter((link) => this.exists(link.directory));
    if (links.length === 0) return;
    for (const old of linksAt(this.tree, item.key())) {
      if (!links.some((link) => isSameName(link, old))) this.names.remove(old);
    }
    for (const link of links) this.addName(link);
  }

  private addName(link: Link): void {
    const type = this.typeOf(link.target);
    // A directory has one name, so a new one means that it moved.
    const others = type === FileType.DIR ? this.referencesOf(link.target).links : [];
    for (const old of others) if (!isSameName(old, link)) this.names.remove(old);
    this.names.put(link, type);
  }

  /** `first` is the inode's first logged item that concerns its content. */
  private replayExtents(first: ItemView): void {
    const inode = first.objectid;
    const type = this.typeOf(inode);
    if (type !== FileType.FILE && type !== FileType.SYMLINK) return;
    const { view, at } = this.tree.editable(inodeKey(inode))!;
    const size = inodeItem.size.get(view, at);
    const edits = new ExtentEdits(this.tree, inode, this.superblock);
    if (first.type === KeyType.INODE_ITEM) edits.cutAt(size);
    for (const item of readRange(this.log, keysOf(inode, KeyType.EXTENT_DATA)).readable) {
      edits.put(item);
    }
    // Where extents are lost, the higher count is what shows it.
    const stated = edits.hasGaps ? inodeItem.nbytes.get(view, at) : 0;
    this.editInode(inode, { nbytes: Math.max(edits.save(size), stated) });
    if (edits.doubt) markInode(this.tree, inode, edits.doubt);
    if (edits.splitsUnsound) {
      this.fail("unsound-base", "extents", first, "it splits an extent that is itself in doubt");
    }
  }

  private settleLinks(): void {
    const { relinked, growth } = this.names;
    // Emptying a directory adds to the set, and the loop then comes to those inodes too.
    for (const inode of relinked) {
      relinked.delete(inode);
      if (inode === ObjectId.FIRST_FREE) continue;
      const { links, isComplete } = this.referencesOf(inode);
      if (!isComplete) continue;
      if (links.length > 0) this.editInode(inode, { nlink: links.length });
      else this.removeInode(inode);
      const orphanKey = key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, inode);
      if (this.tree.editable(orphanKey)) this.tree.remove(orphanKey);
    }
    for (const [directory, change] of growth) {
      const item = this.tree.editable(inodeKey(directory));
      const size = item ? inodeItem.size.get(item.view, item.at) + change : 0;
      this.editInode(directory, { size: Math.max(size, 0) });
    }
  }

  private removeInode(inode: number): void {
    const entries = this.tree.editableIn(keysOf(inode, KeyType.DIR_INDEX)).flatMap(linksIn);
    for (const link of entries) if (isFile(link)) this.names.remove(link);
    for (const item of this.tree.editableIn(keysOf(inode))) this.tree.remove(item.key());
  }

  private referencesOf(inode: number): { links: Link[]; isComplete: boolean } {
    const { readable, gaps } = readRange(
      this.tree,
      keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF),
    );
    return { links: readable.flatMap(linksIn), isComplete: gaps.length === 0 };
  }

  /** An inode whose item lies in a lost leaf is taken to exist. */
  private exists(inode: number): boolean {
    return lookUp(this.tree, inodeKey(inode)).state !== "absent";
  }

  private typeOf(inode: number): number {
    const item = this.tree.editable(inodeKey(inode));
    return item ? fileTypeOfMode(inodeItem.mode.get(item.view, item.at)) : FileType.UNKNOWN;
  }

  private editInode(inode: number, values: InputOf<typeof inodeItem>): void {
    const old = this.tree.editable(inodeKey(inode));
    if (!old) return;
    const data = new Uint8Array(old.data());
    inodeItem.write(viewOf(data), 0, values);
    if (!sameBytes(data, old.data())) this.tree.put(inodeKey(inode), data, old);
  }

  private fail(kind: LogFault["kind"], stage: Stage, item: ItemView, reason: string): void {
    this.fault ??= { kind, subvolume: this.tree.id, stage, ...logPlaceOf(item), reason };
  }
}

function inodeKey(inode: number): Key {
  return key(inode, KeyType.INODE_ITEM, 0);
}

/** Making or deleting a subvolume forces a commit, so the log never changes their entries. */
function isFile(link: Link): boolean {
  return link.locationType === KeyType.INODE_ITEM;
}
