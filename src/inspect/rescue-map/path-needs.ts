/** What `restore --path` reads: the way to the chosen files, their items, and what proves their data. */
import type { ByteString } from "../../base/byte-string.ts";
import { IntervalList, type IntervalSet } from "../../base/interval-set.ts";
import { remembered } from "../../base/once.ts";
import { joinPath, LOST_AND_FOUND, type Entry, type Namespace } from "../../files/namespace.ts";
import { ROOT_DIR_INODE, type Subvolume } from "../../files/subvolume.ts";
import { registerKeysFor } from "../../files/values/extent-register.ts";
import { neededLength, neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent, FileType } from "../../ondisk/file-items.ts";
import { keysOf, KeyType, TreeId } from "../../ondisk/key.ts";
import { Selection } from "../../restore/choice/selection.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { inWalkOrder } from "../../volume/forest-walk.ts";
import { ifCopied, type BlockNeeds } from "./block-needs.ts";

export interface PathWishes {
  readonly paths: readonly ByteString[];
  readonly snapshots?: boolean;
}

export class PathNeeds {
  readonly selection: Selection;
  /** False once any part of the way proves to be missing from the copy. */
  isWhole = true;
  /** Whether more was read than a sound filesystem takes, as when a value is put right. */
  private hasStrayed = false;
  private readonly rootPointers = new Map<number, BlockPointer | undefined>();

  /** `vital` reads with salvage, as a restore does, and `plain` what that can do without. */
  constructor(
    private readonly namespace: Namespace,
    private readonly wishes: PathWishes,
    private readonly vital: BlockNeeds,
    private readonly plain: BlockNeeds,
  ) {
    this.selection = new Selection({ paths: wishes.paths });
  }

  metadata(): void {
    const { volume, checksums } = this.namespace.files;
    const [extents, data] = [new IntervalList(), new IntervalList()];
    this.forEachFile((subvolume, inode) => {
      const cursor = subvolume.tree.items(keysOf(inode, KeyType.EXTENT_DATA));
      while (cursor.next()) {
        const { item } = cursor;
        if (!pointsAtDisk(item)) continue;
        const address = fileExtent.diskBytenr.get(item.view, item.at);
        extents.add(address, address + 1);
        data.add(neededStart(item), neededStart(item) + neededLength(item));
      }
    });
    this.allowForStraying();
    const extentTree = this.rootOf(TreeId.EXTENT);
    if (extentTree) this.plain.nodes(extentTree);
    for (const range of extentTree ? registerKeysFor(extents.toSet()) : []) {
      this.note(this.plain.keys(extentTree!, range));
    }
    for (const { rootPointer } of volume.checksumTrees()) {
      this.plain.nodes(rootPointer);
      for (const range of checksums.keysFor(data.toSet())) {
        this.note(this.vital.keys(rootPointer, range));
      }
    }
  }

  /** By logical address. */
  data(): IntervalSet {
    const data = new IntervalList();
    this.forEachFile((_, __, open) => {
      for (const { inline, address, storedLength } of this.namespace.content.slices(open())) {
        if (!inline) data.add(address, address + storedLength);
      }
    });
    this.allowForStraying();
    return data.toSet();
  }

  /** Such a search would otherwise get one block further in each round. */
  private allowForStraying(): void {
    if (!this.hasStrayed) return;
    this.isWhole = false;
    for (const root of inWalkOrder(this.namespace.files.volume.roots())) {
      this.plain.tree(root.pointer, undefined, root);
    }
  }

  /** As a restore's walk, but it goes on past whatever is yet to be copied. */
  private forEachFile(visit: (holder: Subvolume, inode: number, open: () => Entry) => void): void {
    const { namespace, selection } = this;
    const directories: Entry[] = [];
    const enter = (open: () => Entry, parent?: Entry): void => {
      const entry = open();
      const isSnapshot =
        parent && entry.subvolume !== parent.subvolume && entry.subvolume.isSnapshot;
      const isLeftOut = isSnapshot && !this.wishes.snapshots && !selection.names(entry.path);
      if (entry.inode.type !== FileType.DIR) {
        visit(entry.subvolume, entry.inode.number, () => entry);
      } else if (!isLeftOut) directories.push(entry);
    };
    if (this.hasInode(TreeId.FS, ROOT_DIR_INODE)) this.attempt(() => enter(() => namespace.root()));
    for (let directory; (directory = directories.pop());) {
      const parent: Entry = directory;
      this.attempt(() => {
        const strays = this.maySeeStrays(parent);
        if (!this.canList(parent, strays)) return;
        for (const member of namespace.readdir(parent, { strays })) {
          const { name, target, type, isSubvolume } = member;
          const mayHold = isSubvolume || type === FileType.DIR || type === FileType.UNKNOWN;
          if (selection.choose(joinPath(parent.path, name), mayHold) === "skip") continue;
          const isThere = isSubvolume
            ? this.hasInode(target, ROOT_DIR_INODE)
            : this.hasInode(parent.subvolume.id, target);
          if (!isThere) continue;
          const open = (): Entry => namespace.open(parent, member);
          this.attempt(() =>
            mayHold ? enter(open, parent) : visit(parent.subvolume, target, open),
          );
        }
      });
    }
  }

  private maySeeStrays({ inode, path }: Entry): boolean {
    return (
      inode.number === ROOT_DIR_INODE && this.selection.mayChoose(joinPath(path, LOST_AND_FOUND))
    );
  }

  /** Finding strays, or the names of a damaged directory, takes a pass over the whole subvolume. */
  private canList({ subvolume, inode }: Entry, strays: boolean): boolean {
    const root = this.rootOf(subvolume.id);
    if (!root) return true;
    if (inode.number === ROOT_DIR_INODE) this.plain.nodes(root);
    const takesPass = strays || (inode.number !== 0 && !subvolume.isSound(inode.number));
    return !takesPass || this.note(this.vital.tree(root));
  }

  private hasInode(subvolume: number, inode: number): boolean {
    const root = this.rootOf(subvolume);
    if (root && subvolume === TreeId.FS && inode === ROOT_DIR_INODE) this.plain.nodes(root);
    return !root || this.note(this.vital.keys(root, keysOf(inode)));
  }

  private rootOf(id: number): BlockPointer | undefined {
    return remembered(this.rootPointers, id, () => this.namespace.files.volume.root(id)?.pointer);
  }

  private attempt(work: () => void): void {
    const isDone = ifCopied(() => {
      work();
      return true;
    });
    if (!isDone) this.hasStrayed = true;
  }

  private note(isThere: boolean): boolean {
    this.isWhole &&= isThere;
    return isThere;
  }
}
