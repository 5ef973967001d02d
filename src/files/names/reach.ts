/** Which inodes a path leads to, and under which name a directory is entered if it has several. */
import type { Steps } from "../../base/resumable.ts";
import type { Task } from "../../base/task.ts";
import { keysOf, KeyType, ObjectId } from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import { lookUp, type Tree } from "../../volume/tree.ts";
import { InodeSet } from "../inode-set.ts";
import type { InodeCensus } from "./census.ts";
import type { Child } from "./directory.ts";
import { standsApart } from "./statements.ts";

/** What finding that out needs of a subvolume. */
export interface Directories {
  readonly tree: Tree;
  children(directory: number): Iterable<Child>;
  isDirectory(inode: number, statedType: number): boolean;
}

type NameAndTarget = Pick<Child, "name" | "target">;

/** Whether an entry is the one that its directory's own reference names, beyond doubt. */
export function isOwnName(tree: Tree, parent: number, { name, target }: NameAndTarget): boolean {
  const found = lookUp(tree, keysOf(target, KeyType.INODE_REF, KeyType.INODE_EXTREF));
  if (found.state !== "found" || standsApart(tree, found.value.doubt)) return false;
  const [link] = linksIn(found.value);
  return link?.directory === parent && link.name.toString("latin1") === name;
}

export class Reach {
  /** The inodes that no path leads to, without those that lie inside another of them. */
  readonly nameless: number[] = [];
  private readonly reached = new InodeSet();
  /** For each directory that is not entered under its own name: the parent and name that it is. */
  private readonly homes = new Map<number, string>();

  private constructor(
    private readonly directories: Directories,
    private readonly census: InodeCensus,
    private readonly task: Task,
  ) {}

  static *of(directories: Directories, census: InodeCensus, task: Task): Steps<Reach> {
    const reach = new Reach(directories, census, task);
    yield* reach.explore();
    return reach;
  }

  /** Whether a path leads to an inode, be it through lost+found. */
  includes(inode: number): boolean {
    return this.reached.has(inode);
  }

  /** Whether this entry is the one through which a directory's content is found. */
  isHome(parent: number, child: NameAndTarget): boolean {
    const home = this.homes.get(child.target);
    if (home !== undefined) return home === `${parent}/${child.name}`;
    return (
      !this.census.parents.has(child.target) || isOwnName(this.directories.tree, parent, child)
    );
  }

  private *explore(): Steps {
    const { reached, directories, census } = this;
    yield* this.spreadFrom(ObjectId.FIRST_FREE);
    const inside = new InodeSet();
    for (const directory of census.parents.without(reached)) {
      const children = [...directories.children(directory)];
      for (const child of children) if (!child.isSubvolume) inside.add(child.target);
      if (this.isFigment(directory, children)) reached.add(directory);
      if (this.task.due) yield;
    }
    // The second round is for directories that hold each other in a ring.
    for (const leftOut of [inside, reached]) {
      for (const inode of census.inodes.without(leftOut)) {
        if (reached.has(inode)) continue;
        this.nameless.push(inode);
        yield* this.spreadFrom(inode);
      }
    }
  }

  /** Own names are followed first, then other names of the present, and last the doubtful ones. */
  private *spreadFrom(start: number): Steps {
    const { directories, reached } = this;
    const { parents } = this.census;
    const own: number[] = [];
    const sure: [number, string][] = [[start, ""]];
    const doubtful: [number, string][] = [];
    for (;;) {
      const [directory, home] = own.length > 0 ? [own.pop()] : (sure.pop() ?? doubtful.pop() ?? []);
      if (directory === undefined) return;
      if (!reached.add(directory) || !parents.has(directory)) continue;
      if (home !== undefined) this.homes.set(directory, home);
      for (const child of directories.children(directory)) {
        const { target, type } = child;
        if (child.isSubvolume) continue;
        if (!parents.has(target) || !directories.isDirectory(target, type)) reached.add(target);
        else if (isOwnName(directories.tree, directory, child)) own.push(target);
        else (child.caveats ? doubtful : sure).push([target, `${directory}/${child.name}`]);
      }
      if (this.task.due) yield;
    }
  }

  /** A directory without items that only wrong or outdated references speak of. */
  private isFigment(directory: number, children: readonly Child[]): boolean {
    return (
      children.every(({ target, isSubvolume }) => !isSubvolume && this.reached.has(target)) &&
      lookUp(this.directories.tree, keysOf(directory)).state === "absent"
    );
  }
}
