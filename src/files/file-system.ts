import { MIB } from "../base/numbers.ts";
import { once } from "../base/once.ts";
import type { Task } from "../base/task.ts";
import { FileType } from "../ondisk/file-items.ts";
import { isSubvolumeId, keysOf, KeyType, TreeId } from "../ondisk/key.ts";
import { rootBlockPointer } from "../volume/block-pointer.ts";
import type { Root } from "../volume/root.ts";
import { lookUp, type Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { DataChecksums } from "./data-checksums.ts";
import type { Child } from "./names/directory.ts";
import type { Statement } from "./names/statements.ts";
import { isDeletedSubvolume, SubvolumePlaces } from "./names/subvolume-places.ts";
import { Subvolume } from "./subvolume.ts";
import { DataEvidence } from "./values/data-evidence.ts";
import { InodeCorrector } from "./values/inode-corrector.ts";
import { withChecksumsInPlace } from "./values/misplaced-checksums.ts";
import { Verdict } from "./verdict.ts";

const SMALL_TREE_BYTES = 64 * MIB;

/** Trees to read in place of those on disk. */
export interface Overrides {
  readonly subvolumes: ReadonlyMap<number, Tree>;
  /** Trees with further checksum items. */
  readonly checksums: readonly Tree[];
}

/** The subvolumes of a volume, and how they nest. */
export class FileSystem {
  private readonly roots = new Map<number, Root>();
  private readonly opened = new Map<number, Subvolume>();
  private readonly evidence: DataEvidence;
  readonly checksums: DataChecksums;
  readonly places: SubvolumePlaces;
  /** If it is gone, it reads as a tree that is lost, which still has a lost+found for the others. */
  readonly topLevel = once(
    () =>
      this.subvolume(TreeId.FS) ??
      this.subvolumeOn(this.volume.treeAt(rootBlockPointer(TreeId.FS, 0, 0, 0))),
  );

  constructor(
    readonly volume: Volume,
    private readonly task: Task,
    private readonly overrides: Overrides = { subvolumes: new Map(), checksums: [] },
  ) {
    for (const root of volume.roots()) {
      if (!isSubvolumeId(root.id)) continue;
      if (!root.isDead || !isDeletedSubvolume(volume.rootTree, root)) this.roots.set(root.id, root);
    }
    const treeOf = (id: number): Tree => this.subvolume(id)!.tree;
    this.places = new SubvolumePlaces(volume.rootTree, this.roots, treeOf, task);
    const sums = [...volume.checksumTrees(), ...overrides.checksums];
    this.checksums = new DataChecksums(volume, sums, (tree, keys) =>
      withChecksumsInPlace(volume, tree, keys),
    );
    this.evidence = new DataEvidence(volume, this.checksums, task);
  }

  get subvolumeIds(): number[] {
    return [...this.roots.keys()];
  }

  /** Undefined if there is none, or it was deleted. */
  subvolume(id: number): Subvolume | undefined {
    const root = this.roots.get(id);
    if (root && !this.opened.has(id)) {
      const tree = this.overrides.subvolumes.get(id) ?? this.volume.treeAt(root.pointer);
      const corrector = new InodeCorrector(tree, this.evidence);
      this.opened.set(id, this.subvolumeOn(tree, root.isSnapshot, corrector));
    }
    return this.opened.get(id);
  }

  /** Reads any tree as a subvolume. */
  subvolumeOn(tree: Tree, isSnapshot = false, corrector?: InodeCorrector): Subvolume {
    const { id } = tree;
    const { checksums } = this;
    const nested = (): Map<number, Statement> => this.referencesInside(id);
    return new Subvolume({ id, tree, checksums, isSnapshot, nested, corrector }, this.task);
  }

  /**
   * Whether an entry leads to the subvolume that it names. A snapshot keeps the entries of the
   * subvolumes inside its original, and those show as empty directories.
   */
  isPlacedAt(holder: Subvolume, directory: number, { name, target }: Child): boolean {
    const place = this.roots.has(target) ? this.places.placeOf(target) : undefined;
    if (place?.parent !== holder.id) return false;
    const { link } = place.statement;
    // An older tree of the holder has the names of its own time.
    if (holder !== this.subvolume(holder.id)) return true;
    return link.directory === directory && link.name.toString("latin1") === name;
  }

  /** Whether a directory lists the subvolume where it is placed. */
  isListed(id: number): boolean {
    const place = this.places.placeOf(id);
    if (!place) return false;
    const { directory, name } = place.statement.link;
    const parent = this.subvolume(place.parent)!;
    const hasItems = lookUp(parent.tree, keysOf(directory)).state === "found";
    if (!hasItems && !parent.reach().includes(directory)) return false;
    const { type, attributes } = parent.inode(directory, FileType.DIR, new Verdict());
    const child = parent.child(directory, name.toString("latin1"));
    const isThere = child.state === "found" && child.value.isSubvolume && child.value.target === id;
    return isThere && type === FileType.DIR && attributes?.links !== 0;
  }

  /** Whether an entry names a subvolume that should be there, and is not. */
  isLost(holder: Subvolume, target: number): boolean {
    const { places } = this;
    return (
      !this.roots.has(target) && (places.isClaimedFor(holder.id, target) || !places.isComplete)
    );
  }

  /** Takes now the pass over the extent tree that finding the data of lost items needs. */
  indexBackrefs(): void {
    this.evidence.index();
  }

  /** Whether a pass over all of a subvolume takes no more than a moment. */
  isSmall(id: number): boolean {
    return (this.roots.get(id)?.fields.bytesUsed ?? 0) <= SMALL_TREE_BYTES;
  }

  /** The subvolumes at any depth below this one that are no snapshots. */
  originalsInside(id: number): number[] {
    const family = new Set([id]);
    for (const parent of family) {
      for (const child of this.places.claimedFor(parent)) family.add(child);
    }
    return [...family].filter((each) => each !== id && this.roots.get(each)?.isSnapshot === false);
  }

  /** A lost subvolume keeps the place that it had, so that it is missed there. */
  private referencesInside(parent: number): Map<number, Statement> {
    const references = new Map<number, Statement>();
    for (const id of this.places.claimedFor(parent)) {
      const place = this.places.placeOf(id);
      if (place?.parent !== parent) continue;
      const link = { ...place.statement.link, source: KeyType.ROOT_REF };
      references.set(id, { ...place.statement, link });
    }
    return references;
  }
}
