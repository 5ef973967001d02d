import { bytesOf, type ByteString } from "../base/byte-string.ts";
import { addTo } from "../base/collections.ts";
import { LruCache } from "../base/lru-cache.ts";
import { KIB } from "../base/numbers.ts";
import { once } from "../base/once.ts";
import { Resumable, type Steps } from "../base/resumable.ts";
import type { Task } from "../base/task.ts";
import { FileType, inodeItem } from "../ondisk/file-items.ts";
import { key, KeyType, ObjectId } from "../ondisk/key.ts";
import { entryKey } from "../ondisk/links.ts";
import { doubtOf, lookUp, LOST, type Lookup, type Tree } from "../volume/tree.ts";
import type { DataChecksums } from "./data-checksums.ts";
import type { Extent } from "./extents.ts";
import { InodeSet } from "./inode-set.ts";
import { readInode, type Inode } from "./inode.ts";
import { AgreedNames } from "./names/agreed-names.ts";
import { InodeCensus, type Totals } from "./names/census.ts";
import { DamagedDirectory, findAgreedNames } from "./names/damaged-directory.ts";
import {
  attestedChild,
  childIn,
  indexesAfter,
  isSoundDirectory,
  type Child,
  type PlacedName,
} from "./names/directory.ts";
import { Reach } from "./names/reach.ts";
import { mayBeMadeUp } from "./names/safe-names.ts";
import { ask, standsApart, statementsIn, type Statement } from "./names/statements.ts";
import type { InodeCorrector } from "./values/inode-corrector.ts";
import { Verdict } from "./verdict.ts";

export const ROOT_DIR_INODE = ObjectId.FIRST_FREE;

/**
 * The size, twice that of its names, up to which a directory is searched for a name that its hash
 * does not find. In a larger one, as for Linux, a name exists only if its DIR_ITEM may.
 */
const LARGEST_SEARCHED = 32 * KIB;
const DAMAGED_DIRECTORIES_KEPT = 1024;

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

export interface SubvolumeParts {
  readonly id: number;
  readonly tree: Tree;
  readonly checksums: DataChecksums;
  readonly isSnapshot: boolean;
  /** By id, where the subvolumes inside this one lie. */
  readonly nested: () => ReadonlyMap<number, Statement>;
  /** Set if the tree is current, so that the rest of the filesystem bears on it. */
  readonly corrector?: InodeCorrector;
  /** Set if the tree holds deleted files. */
  readonly past?: Past;
}

/** A tree of files, seen as directories and names. */
export class Subvolume implements SubvolumeParts {
  readonly id: number;
  readonly tree: Tree;
  readonly checksums: DataChecksums;
  readonly isSnapshot: boolean;
  readonly nested: SubvolumeParts["nested"];
  readonly corrector: InodeCorrector | undefined;
  readonly past: Past | undefined;
  private readonly examined = new InodeSet();
  private readonly sound = new InodeSet();
  private readonly agreed = once(() => new AgreedNames());
  private readonly damaged = new LruCache<number, DamagedDirectory>(DAMAGED_DIRECTORIES_KEPT);
  /** So far, while the census is being taken. */
  private counted: Totals | undefined;
  private readonly counting = new Resumable(() => this.takeCensus());
  /** Set once a directory that was sound has lost entries, after which the census proves nothing. */
  private hasWorsened = false;
  private readonly isEveryInodeListed = once(() => {
    const { listed, inodes, parents } = this.census();
    return listed.leadTo(inodes, parents, (directory) => this.isSound(directory));
  });
  /** The pass behind `reach`. */
  readonly reaching = new Resumable(() => this.findReach());
  /** By inode, the names that its own references do not state. It takes a pass as well. */
  readonly unreferencedNames = once(() => {
    const names = new Map<number, PlacedName[]>();
    for (const directory of this.parents()) {
      for (const child of this.children(directory)) {
        if (child.isSubvolume || isReferenced(this.tree, directory, child)) continue;
        addTo(names, child.target, { directory, child });
      }
    }
    return names;
  });

  constructor(
    parts: SubvolumeParts,
    private readonly task: Task,
  ) {
    this.id = parts.id;
    this.tree = parts.tree;
    this.checksums = parts.checksums;
    this.isSnapshot = parts.isSnapshot;
    this.nested = once(parts.nested);
    this.corrector = parts.corrector;
    this.past = parts.past;
  }

  /** Those after a cookie. `verdict` is the directory's own, and learns why any may be missing. */
  *children(directory: number, verdict = new Verdict(), after = 0): Generator<Child> {
    if (!this.isSound(directory)) {
      const damaged = this.weighed(directory);
      verdict.addAll(damaged.verdict.caveats);
      return yield* damaged.children(after);
    }
    const cursor = this.tree.items(indexesAfter(directory, after));
    while (cursor.next()) yield childIn(cursor.item, cursor.doubt);
    // A failing disk can lose a leaf that it gave a moment ago.
    if (cursor.gaps.length === 0) return;
    verdict.add("names-lost");
    this.hasWorsened = true;
  }

  /** The one of `children` that has a name. */
  child(directory: number, name: ByteString): Lookup<Child> {
    const { tree } = this;
    const bytes = bytesOf(name);
    const item = lookUp(tree, entryKey({ directory, name: bytes }));
    const all = item.state === "found" ? statementsIn(item.value, item.value) : [];
    const records = all.filter(({ link }) => link.name.equals(bytes));
    const nested = (id: number): Statement | undefined => this.nested().get(id);
    const attested = records.length === 1 && attestedChild(tree, records[0]!, nested);
    if (attested) return { state: "found", value: attested };

    const doubt = doubtOf(item);
    const isDenied = item.state !== "lost" && !standsApart(tree, doubt) && records.length === 0;
    if (isDenied && !mayBeMadeUp(name) && this.isLarge(directory)) {
      return { state: "absent", doubt };
    }
    const verdict = new Verdict();
    const voted = this.isSound(directory) ? undefined : this.weighed(directory).voted.get(name);
    for (const value of voted ? [voted] : this.children(directory, verdict)) {
      if (value.name === name) return { state: "found", value };
    }
    if (!isDenied && verdict.caveats.length === 0) return { state: "absent", doubt: tree.doubt };
    return item.state === "lost" ? LOST : { state: "absent", doubt };
  }

  /** Without a stated type, an inode whose items are all lost may still be known to hold names. */
  inode(number: number, statedType: number, verdict: Verdict): Inode {
    const type = statedType || (this.parents().has(number) ? FileType.DIR : FileType.UNKNOWN);
    return readInode(this, number, type, verdict);
  }

  /** It takes a pass over the whole tree. */
  reach(): Reach {
    return this.reaching.value(this.task);
  }

  /** As `Reach` has them. It takes a pass over the whole tree. */
  nameless(): readonly number[] {
    return !this.hasWorsened && this.isEveryInodeListed() ? [] : this.reach().nameless;
  }

  /** The inodes that hold names. It takes a pass over the whole tree. */
  parents(): InodeSet {
    return this.census().parents;
  }

  isDirectory(number: number, statedType: number): boolean {
    return this.inode(number, statedType, new Verdict()).type === FileType.DIR;
  }

  /** By the pass over the tree that `reach` needs anyway. */
  async totals(): Promise<Totals> {
    let shown = 0;
    for (const pass = this.counting.steps(); !pass.next().done;) {
      this.task.advance(this.counted!.files - shown);
      shown = this.counted!.files;
      await this.task.pause();
    }
    return this.census().totals;
  }

  isSound(directory: number): boolean {
    if (!this.examined.has(directory)) {
      if (isSoundDirectory(this.tree, directory)) this.sound.add(directory);
      else findAgreedNames(this.tree, directory, this.agreed());
      this.examined.add(directory);
    }
    return this.sound.has(directory);
  }

  private isLarge(directory: number): boolean {
    const found = lookUp(this.tree, key(directory, KeyType.INODE_ITEM, 0));
    if (found.state !== "found") return false;
    return inodeItem.size.get(found.value.view, found.value.at) > LARGEST_SEARCHED;
  }

  private weighed(directory: number): DamagedDirectory {
    let damaged = this.damaged.get(directory);
    if (damaged) return damaged;
    const nested = [...this.nested().values()].filter(({ link }) => link.directory === directory);
    const withReferences = (references: Statement[] = []): DamagedDirectory =>
      new DamagedDirectory(this.tree, directory, this.agreed(), [...references, ...nested]);
    damaged = withReferences();
    if (!damaged.isComplete) damaged = withReferences(this.census().references.get(directory));
    this.damaged.set(directory, damaged);
    return damaged;
  }

  private census(): InodeCensus {
    return this.counting.value(this.task);
  }

  private *takeCensus(): Steps<InodeCensus> {
    const census = new InodeCensus((directory) => this.isSound(directory), this.agreed);
    this.counted = census.totals;
    yield* census.take(this, this.task);
    return census;
  }

  private *findReach(): Steps<Reach> {
    return yield* Reach.of(this, yield* this.counting.steps(), this.task);
  }
}

function isReferenced(tree: Tree, directory: number, { name, target, type }: Child): boolean {
  const entry = { source: KeyType.DIR_INDEX, locationType: KeyType.INODE_ITEM, fileType: type };
  const link = { ...entry, directory, name: bytesOf(name), target, index: undefined };
  return typeof ask(tree, "reference", link) === "object";
}
