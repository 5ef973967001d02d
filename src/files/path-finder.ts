import { LruCache } from "../base/lru-cache.ts";
import { keysOf, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { linksIn, type Link } from "../ondisk/links.ts";
import { readRange, type Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import type { InodeAddress } from "./inode-set.ts";

const REMEMBERED_DIRECTORIES = 4096;
const SLASH = Buffer.from("/");

type Hint = Pick<Link, "directory" | "name" | "target">;

interface Step {
  readonly name: Buffer;
  readonly parent: InodeAddress;
}

/** From an inode up to its path. Where the way up breaks off, the path opens with "<inode 260 of subvolume 5>". */
export class PathFinder {
  private readonly trees: Map<number, Tree | undefined>;
  private readonly hints = new Map<string, Hint>();
  private readonly directories = new LruCache<string, Buffer>(REMEMBERED_DIRECTORIES);

  /** A better source of paths, which is asked first. */
  locate: ((file: InodeAddress) => Buffer | undefined) | undefined;

  /** `replayed` are subvolumes to read in place of those on disk. */
  constructor(
    private readonly volume: Volume,
    replayed?: ReadonlyMap<number, Tree>,
  ) {
    this.trees = new Map(replayed);
  }

  /** Offers a directory entry, for an inode that has lost its own record of its name. */
  hint(subvolume: number, link: Hint): void {
    this.hints.set(nameOf({ subvolume, inode: link.target }), link);
  }

  /** One of the inode's paths, from the top-level subvolume. */
  pathOf(file: InodeAddress): Buffer {
    const located = this.locate?.(file);
    if (located) return located;
    const { start, names, firstParent } = this.climb(file);
    const path = Buffer.concat([start, ...names.reverse().flatMap((name) => [SLASH, name])]);
    if (firstParent) {
      this.directories.set(nameOf(firstParent), path.subarray(0, -names.at(-1)!.length - 1));
    }
    return path.length > 0 ? path : SLASH;
  }

  private climb(file: InodeAddress): {
    start: Buffer;
    names: Buffer[];
    firstParent?: InodeAddress;
  } {
    const names: Buffer[] = [];
    const seen = new Set<string>();
    let firstParent: InodeAddress | undefined;
    for (let here = file; ;) {
      const isTop = here.subvolume === TreeId.FS && here.inode === ObjectId.FIRST_FREE;
      const known = isTop ? Buffer.alloc(0) : this.directories.get(nameOf(here));
      const step = known || seen.has(nameOf(here)) ? undefined : this.stepUp(here);
      if (!step) return { start: known ?? Buffer.from(placeholder(here)), names, firstParent };
      seen.add(nameOf(here));
      names.push(step.name);
      here = step.parent;
      firstParent ??= here;
    }
  }

  private stepUp(file: InodeAddress): Step | undefined {
    const { subvolume, inode } = file;
    if (inode === ObjectId.FIRST_FREE) {
      const [item] = readRange(
        this.volume.rootTree,
        keysOf(subvolume, KeyType.ROOT_BACKREF),
      ).readable;
      return item && stepBy(linksIn(item)[0]!, item.offset);
    }
    if (!this.trees.has(subvolume)) this.trees.set(subvolume, this.volume.tree(subvolume));
    const tree = this.trees.get(subvolume);
    const [item] = tree
      ? readRange(tree, keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF)).readable
      : [];
    const link = this.hints.get(nameOf(file)) ?? (item && linksIn(item)[0]);
    return link && stepBy(link, subvolume);
  }
}

function stepBy({ name, directory }: Hint, subvolume: number): Step {
  return { name, parent: { subvolume, inode: directory } };
}

function nameOf({ subvolume, inode }: InodeAddress): string {
  return `${subvolume}/${inode}`;
}

function placeholder({ subvolume, inode }: InodeAddress): string {
  if (inode === ObjectId.FIRST_FREE) return `<subvolume ${subvolume}>`;
  return `<inode ${inode} of subvolume ${subvolume}>`;
}
