/** Gives deleted files and subvolumes their old places, in directories that live or are deleted too. */
import type { ByteString } from "../../base/byte-string.ts";
import { addTo } from "../../base/collections.ts";
import { remembered } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import { FileType, fileTypeOfMode, inodeItem } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { deletedTrees, type DeletedSubvolume } from "../../salvage/deleted/deleted-trees.ts";
import type { Evidence } from "../../salvage/trees/evidence.ts";
import { ABSENT, lookUp, readRange, type Tree } from "../../volume/tree.ts";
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

/** A directory, of a live subvolume or of a tree of deleted files. */
interface Place {
  readonly holder: Subvolume;
  readonly directory: number;
}

interface GoneTree extends DeletedSubvolume {
  readonly gone: Subvolume;
  /** By inode, where the members of each deleted directory go. */
  readonly places: Map<number, Place | undefined>;
}

/** Stands for a subvolume's lost+found. */
const NO_DIRECTORY = 0;
const MOST_LEVELS = 1024;
const IN_PLACE = new Verdict().add("deleted");
const OUT_OF_PLACE = new Verdict().add("deleted", "it had been deleted, from an unknown folder");
const MIXED = new Verdict().add("guess", "its extents may be of several versions of it");

export class DeletedFiles {
  /** The deleted subvolumes whose place is not known. */
  readonly straySubvolumes: DeletedName[] = [];
  private readonly members = new Map<Subvolume, Map<number, DeletedName[]>>();
  private readonly trees = new Map<number, GoneTree>();
  /** The deleted directories that have a name, by their holder and that name. */
  private readonly named = new Map<Subvolume, Map<string, Place>>();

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
    for (const deleted of trees.subvolumes) {
      const { id, tree } = deleted;
      const { checksums } = files;
      const parts = { id, tree, checksums, isSnapshot: false, nested: () => new Map(), past };
      found.trees.set(id, { ...deleted, gone: new Subvolume(parts, task), places: new Map() });
    }
    for (const tree of found.trees.values()) {
      found.placeInodes(tree);
      if (!tree.isLive) found.placeSubvolume(tree);
      if (task.due) await task.pause();
    }
    return found;
  }

  membersOf(subvolume: Subvolume, directory: number): readonly DeletedName[] {
    return this.members.get(subvolume)?.get(directory) ?? [];
  }

  /** What was deleted from a subvolume, out of directories that are not known. */
  straysOf(subvolume: Subvolume): readonly DeletedName[] {
    return this.membersOf(subvolume, NO_DIRECTORY);
  }

  private placeInodes(tree: GoneTree): void {
    for (const item of readRange(tree.tree).readable) {
      const { objectid: target, view, at } = item;
      if (item.type !== KeyType.INODE_ITEM || !isInodeNumber(target)) continue;
      const type = fileTypeOfMode(inodeItem.mode.get(view, at));
      const changed = inodeItem.transid.get(view, at);
      if (type === FileType.DIR) {
        if (target !== ROOT_DIR_INODE) this.placeDirectory(tree, target, changed);
        continue;
      }
      const links = referencesOf(tree, target);
      if (links.length === 0) this.add(tree, undefined, `inode-${target}`, target, type);
      for (const { directory, name } of links) {
        const place = this.placeOf(tree.id, directory, changed);
        this.add(tree, place, name.toString("latin1"), target, type);
      }
    }
  }

  private placeSubvolume({ id, gone, place }: GoneTree): void {
    const [link] = place ? linksIn(place) : [];
    const name = safeName(link?.name.toString("latin1") ?? `subvolume-${id}`);
    // Deleted subvolumes from different times could hold each other, but not if each holder is older.
    const mayHold = place && (this.files.subvolume(place.offset) || place.offset < id);
    const home = mayHold && link && this.placeOf(place.offset, link.directory, Number.MAX_VALUE);
    const root = { gone, name, target: ROOT_DIR_INODE, isSubvolume: false, type: FileType.DIR };
    if (home) addTo(this.membersIn(home.holder), home.directory, { ...root, caveats: [IN_PLACE] });
    else this.straySubvolumes.push({ ...root, caveats: [OUT_OF_PLACE] });
  }

  /**
   * Where the members go that a directory of this number had in a generation. Numbers are given out
   * again, so a live and a deleted directory may have it, and either may have been made too late.
   */
  private placeOf(id: number, directory: number, generation: number, depth = 0): Place | undefined {
    const [live, tree] = [this.files.subvolume(id), this.trees.get(id)];
    const holder = live ?? tree?.gone;
    if (directory === ROOT_DIR_INODE) return holder && { holder, directory };
    if (live && (birthOf(live.tree, directory) ?? Infinity) <= generation) {
      return { holder: live, directory };
    }
    if (!tree || depth > MOST_LEVELS) return undefined;
    const born = birthOf(tree.tree, directory) ?? tree.directories.get(directory)?.born;
    if (born === undefined || born > generation) return undefined;
    return this.placeDirectory(tree, directory, generation, depth);
  }

  /** One whose name another directory has by now shares that one, so that a path finds both. */
  private placeDirectory(
    tree: GoneTree,
    target: number,
    generation: number,
    depth = 0,
  ): Place | undefined {
    if (tree.places.has(target)) return tree.places.get(target);
    // A directory that turns out to lie inside itself finds no place.
    tree.places.set(target, undefined);
    const link = referencesOf(tree, target)[0] ?? tree.directories.get(target)?.link;
    const name = safeName(link?.name.toString("latin1") ?? `inode-${target}`);
    const parent = link && this.placeOf(tree.id, link.directory, generation, depth + 1);
    const own = { holder: tree.gone, directory: target };
    const place = parent ? this.directoryIn(parent, name, own) : own;
    if (place === own) this.add(tree, parent, name, target, FileType.DIR);
    tree.places.set(target, place);
    return place;
  }

  /** The directory that has a name, which is `first` if none has had it so far. */
  private directoryIn({ holder, directory }: Place, name: ByteString, first: Place): Place {
    const live = holder.past ? ABSENT : holder.child(directory, name);
    if (live.state === "found" && live.value.type === FileType.DIR && !live.value.isSubvolume) {
      return { holder, directory: live.value.target };
    }
    const named = remembered(this.named, holder, () => new Map<string, Place>());
    return remembered(named, `${directory}/${name}`, () => first);
  }

  private add(
    tree: GoneTree,
    place: Place | undefined,
    name: ByteString,
    target: number,
    type: number,
  ): void {
    const { gone, id, mixed } = tree;
    const caveats = [place ? IN_PLACE : OUT_OF_PLACE, ...(mixed.has(target) ? [MIXED] : [])];
    const members = this.membersIn(place?.holder ?? this.files.subvolume(id) ?? gone);
    const member = { gone, name: safeName(name), target, isSubvolume: false, type, caveats };
    addTo(members, place?.directory ?? NO_DIRECTORY, member);
  }

  private membersIn(holder: Subvolume): Map<number, DeletedName[]> {
    return remembered(this.members, holder, () => new Map());
  }
}

function referencesOf({ tree }: GoneTree, inode: number): Link[] {
  return readRange(tree, keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF)).readable.flatMap(
    linksIn,
  );
}

/** When a directory was made. Infinity if the inode is none, and undefined if there is no inode. */
function birthOf(tree: Tree, directory: number): number | undefined {
  const item = lookUp(tree, key(directory, KeyType.INODE_ITEM, 0));
  if (item.state !== "found") return undefined;
  const { mode, nlink, generation } = inodeItem.read(item.value.view, item.value.at);
  return fileTypeOfMode(mode) === FileType.DIR && nlink > 0 ? Number(generation) : Infinity;
}
