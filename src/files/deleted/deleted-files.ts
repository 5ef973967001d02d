/** Gives deleted files and subvolumes their old places, in folders that live or are deleted too. */
import type { ByteString } from "../../base/byte-string.ts";
import { addTo } from "../../base/collections.ts";
import type { Task } from "../../base/task.ts";
import { FileType, fileTypeOfMode, inodeItem } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType } from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { deletedTrees } from "../../salvage/deleted/deleted-trees.ts";
import type { Evidence } from "../../salvage/trees/evidence.ts";
import { lookUp, readRange } from "../../volume/tree.ts";
import type { FileSystem } from "../file-system.ts";
import { isInodeNumber } from "../inode-set.ts";
import type { Child } from "../names/directory.ts";
import { safeName } from "../names/safe-names.ts";
import { ROOT_DIR_INODE, Subvolume } from "../subvolume.ts";
import { Verdict } from "../verdict.ts";
import { SpaceHistory } from "./space-history.ts";

/** A name, with the tree of deleted files in which its target is an inode. It may not be unique. */
export interface DeletedName extends Omit<Child, "cookie"> {
  readonly gone: Subvolume;
}

/** Stands for a subvolume's lost+found. */
const NO_FOLDER = 0;
const IN_PLACE = [new Verdict().add("deleted")];
const OUT_OF_PLACE = [new Verdict().add("deleted", "it had been deleted, from an unknown folder")];

export class DeletedFiles {
  /** The deleted subvolumes whose place is not known. */
  readonly straySubvolumes: DeletedName[] = [];
  private readonly members = new Map<Subvolume, Map<number, DeletedName[]>>();
  /** By id, the gone inodes of each subvolume. */
  private readonly gone = new Map<number, Subvolume>();

  private constructor(private readonly files: FileSystem) {}

  /** Scans the metadata. Without `snapshots`, deleted snapshots are left out. */
  static async find(
    files: FileSystem,
    evidence: Evidence,
    snapshots: boolean,
    task: Task,
  ): Promise<DeletedFiles> {
    const trees = await deletedTrees(evidence, task, { snapshots });
    const past = await SpaceHistory.of(files.volume, trees, task);
    const found = new DeletedFiles(files);
    for (const { id, tree } of trees.subvolumes) {
      const { checksums } = files;
      const parts = { id, tree, checksums, isSnapshot: false, nested: () => new Map(), past };
      found.gone.set(id, new Subvolume(parts, task));
    }
    for (const { id, isLive, place } of trees.subvolumes) {
      found.placeInodes(found.gone.get(id)!);
      if (!isLive) found.placeSubvolume(found.gone.get(id)!, place);
      if (task.due) await task.pause();
    }
    return found;
  }

  /** What was deleted from a folder. */
  membersOf(subvolume: Subvolume, folder: number): readonly DeletedName[] {
    return this.members.get(subvolume)?.get(folder) ?? [];
  }

  /** What was deleted from a subvolume, out of folders that are not known. */
  straysOf(subvolume: Subvolume): readonly DeletedName[] {
    return this.membersOf(subvolume, NO_FOLDER);
  }

  private placeInodes(gone: Subvolume): void {
    const home = this.files.subvolume(gone.id) ?? gone;
    const parents = new Map<number, number>();
    for (const item of readRange(gone.tree).readable) {
      const { objectid: target, view, at } = item;
      if (item.type !== KeyType.INODE_ITEM || !isInodeNumber(target)) continue;
      if (target === ROOT_DIR_INODE) continue;
      const type = fileTypeOfMode(inodeItem.mode.get(view, at));
      const isFolder = type === FileType.DIR;
      const references = readRange(
        gone.tree,
        keysOf(target, KeyType.INODE_REF, KeyType.INODE_EXTREF),
      ).readable;
      const links = [...references].flatMap(linksIn).slice(0, isFolder ? 1 : undefined);
      const stray = (name: ByteString): void =>
        this.add(home, NO_FOLDER, memberOf(gone, name, target, type, OUT_OF_PLACE));
      if (links.length === 0) stray(`inode-${target}`);
      for (const { directory, name } of links) {
        const holder = this.holderOf(gone.id, directory, inodeItem.transid.get(view, at));
        const closesRing = holder === gone && isFolder && leadsTo(parents, directory, target);
        if (!holder || closesRing) {
          stray(name.toString("latin1"));
          continue;
        }
        if (holder === gone && isFolder) parents.set(target, directory);
        this.add(
          holder,
          directory,
          memberOf(gone, name.toString("latin1"), target, type, IN_PLACE),
        );
      }
    }
  }

  private placeSubvolume(gone: Subvolume, place: ItemView | undefined): void {
    const [link] = place ? linksIn(place) : [];
    const name = link?.name.toString("latin1") ?? `subvolume-${gone.id}`;
    // Deleted subvolumes from different times could hold each other, but not if each holder is older.
    const mayHold = place && (this.files.subvolume(place.offset) || place.offset < gone.id);
    const holder = mayHold && link && this.holderOf(place.offset, link.directory, Infinity);
    const member = memberOf(
      gone,
      name,
      ROOT_DIR_INODE,
      FileType.DIR,
      holder ? IN_PLACE : OUT_OF_PLACE,
    );
    if (holder) this.add(holder, link.directory, member);
    else this.straySubvolumes.push(member);
  }

  /**
   * In which of a subvolume's two trees a folder of this number lay in a generation. Numbers are
   * given out again, so both may have one, or one that was made too late.
   */
  private holderOf(id: number, folder: number, generation: number): Subvolume | undefined {
    const candidates = [this.files.subvolume(id), this.gone.get(id)];
    if (folder === ROOT_DIR_INODE) return candidates[0] ?? candidates[1];
    return candidates.find((subvolume) => {
      const item = subvolume && lookUp(subvolume.tree, key(folder, KeyType.INODE_ITEM, 0));
      if (item?.state !== "found") return false;
      const { mode, nlink, generation: born } = inodeItem.read(item.value.view, item.value.at);
      return fileTypeOfMode(mode) === FileType.DIR && nlink > 0 && born <= generation;
    });
  }

  private add(holder: Subvolume, folder: number, member: DeletedName): void {
    const folders = this.members.get(holder) ?? new Map<number, DeletedName[]>();
    this.members.set(holder, folders);
    addTo(folders, folder, member);
  }
}

function memberOf(
  subvolume: Subvolume,
  name: ByteString,
  target: number,
  type: number,
  caveats: Child["caveats"],
): DeletedName {
  return { gone: subvolume, name: safeName(name), target, isSubvolume: false, type, caveats };
}

function leadsTo(parents: ReadonlyMap<number, number>, start: number, folder: number): boolean {
  for (let up: number | undefined = start; up !== undefined; up = parents.get(up)) {
    if (up === folder) return true;
  }
  return false;
}
