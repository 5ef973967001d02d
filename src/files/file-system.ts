import { addTo } from "../base/collections.ts";
import { once } from "../base/once.ts";
import type { Task } from "../base/task.ts";
import { isSubvolumeId, keysOf, KeyType } from "../ondisk/key.ts";
import type { Root } from "../volume/root.ts";
import type { Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { DataChecksums } from "./data-checksums.ts";
import { ExtentRegister } from "./extent-register.ts";
import type { Child, Statement } from "./folder-entries.ts";
import { linksIn } from "../ondisk/links.ts";
import { Subvolume } from "./subvolume.ts";

/** Trees to read in place of those on disk. */
export interface Overrides {
  readonly subvolumes: ReadonlyMap<number, Tree>;
  /** Trees with further checksum items. */
  readonly checksums: readonly Tree[];
}

/** A ROOT_REF or ROOT_BACKREF. */
interface Placement extends Statement {
  readonly parent: number;
}

/** The subvolumes of a volume, and how they nest. */
export class FileSystem {
  private readonly roots = new Map<number, Root>();
  private readonly placements = new Map<number, Placement>();
  /** By the subvolume that holds them. */
  private readonly nested = new Map<number, Placement[]>();
  private readonly opened = new Map<number, Subvolume>();
  private readonly register = once(() => ExtentRegister.of(this.volume));
  readonly checksums: DataChecksums;
  /** Whether the root tree could be read in full. */
  readonly isComplete: boolean;

  constructor(
    readonly volume: Volume,
    private readonly task: Task,
    private readonly overrides: Overrides = { subvolumes: new Map(), checksums: [] },
  ) {
    for (const root of volume.roots()) {
      if (isSubvolumeId(root.id) && !root.isDead) this.roots.set(root.id, root);
    }
    const cursor = volume.rootTree.items();
    while (cursor.next()) {
      const { item, doubt } = cursor;
      if (item.type !== KeyType.ROOT_REF && item.type !== KeyType.ROOT_BACKREF) continue;
      const parent = item.type === KeyType.ROOT_REF ? item.objectid : item.offset;
      for (const link of linksIn(item)) this.placements.set(link.target, { link, doubt, parent });
    }
    for (const placement of this.placements.values()) {
      addTo(this.nested, placement.parent, placement);
    }
    this.isComplete = cursor.gaps.length === 0;
    const sums = [...volume.checksumTrees(), ...overrides.checksums];
    this.checksums = new DataChecksums(volume, sums);
  }

  get subvolumeIds(): number[] {
    return [...this.roots.keys()];
  }

  /** Undefined if there is none, or it was deleted. */
  subvolume(id: number): Subvolume | undefined {
    const root = this.roots.get(id);
    if (root && !this.opened.has(id)) {
      const override = this.overrides.subvolumes.get(id);
      // The extent tree knows nothing of a log.
      const register = override ? undefined : this.register();
      const tree = override ?? this.volume.treeAt(root.pointer);
      this.opened.set(id, this.subvolumeOn(tree, root.isSnapshot, register));
    }
    return this.opened.get(id);
  }

  /** Reads any tree as a subvolume. */
  subvolumeOn(tree: Tree, isSnapshot = false, register?: ExtentRegister): Subvolume {
    const { id } = tree;
    const { checksums } = this;
    const nested = this.nested.get(id) ?? [];
    return new Subvolume({ id, tree, checksums, isSnapshot, nested, register }, this.task);
  }

  /** Whether the folder that the root tree places a subvolume in exists, and lists it. */
  isListed(id: number): boolean {
    const placement = this.placements.get(id);
    const parent = placement && this.subvolume(placement.parent);
    if (!parent?.tree.items(keysOf(placement!.link.directory)).next()) return false;
    for (const { target, isSubvolume } of parent.children(placement!.link.directory)) {
      if (isSubvolume && target === id) return true;
    }
    return false;
  }

  /**
   * Whether an entry leads to the subvolume that it names. A snapshot keeps the entries of the
   * subvolumes inside its original, and those show as empty folders.
   */
  isPlacedAt(holder: Subvolume, folder: number, { name, target }: Child): boolean {
    const placement = this.placements.get(target);
    if (!placement) return !holder.isSnapshot;
    if (placement.parent !== holder.id) return false;
    const { directory } = placement.link;
    const ownName = placement.link.name.toString("latin1");
    if (directory === folder && ownName === name) return true;
    // Without its own entry, any other will do.
    const isOwn = (child: Child): boolean => child.target === target && child.name === ownName;
    return ![...holder.children(directory)].some(isOwn);
  }

  /** Whether an entry names a subvolume that should be there, and is not. */
  isLost(holder: Subvolume, target: number): boolean {
    return !this.roots.has(target) && (this.parentOf(target) === holder.id || !this.isComplete);
  }

  /** The subvolumes at any depth below this one that are no snapshots. */
  originalsInside(id: number): number[] {
    const family = new Set([id]);
    for (const parent of family) {
      for (const { link } of this.nested.get(parent) ?? []) family.add(link.target);
    }
    return [...family].filter((each) => each !== id && this.roots.get(each)?.isSnapshot === false);
  }

  /** The subvolume that the root tree places this one in. */
  parentOf(id: number): number | undefined {
    return this.placements.get(id)?.parent;
  }
}
