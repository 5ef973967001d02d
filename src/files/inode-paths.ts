/** From an inode to the paths that the namespace gives it. */
import type { ByteString } from "../base/byte-string.ts";
import { LruCache } from "../base/lru-cache.ts";
import { FileType } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import { linksIn } from "../ondisk/links.ts";
import { ABSENT, readRange } from "../volume/tree.ts";
import { isInodeNumber, type InodeAddress } from "./inode-set.ts";
import type { Child, PlacedName } from "./names/directory.ts";
import { standsApart } from "./names/statements.ts";
import { joinPath, MOST_LEVELS, type Entry, type Namespace } from "./namespace.ts";
import { ROOT_DIR_INODE, type Subvolume } from "./subvolume.ts";

const DIRECTORIES_KEPT = 4096;

/** One step down: a name, or the way through lost+found to what has none. */
type Step = ByteString | { readonly stray: number; readonly isSubvolume: boolean };

/** `namespace` starts at the top-level subvolume, or at the inode's own. None if the inode is gone, or awaits deletion. */
export function entriesFor(namespace: Namespace, { subvolume: id, inode }: InodeAddress): Entry[] {
  const subvolume = namespace.files.subvolume(id);
  if (!subvolume) return [];
  const names = inode === ROOT_DIR_INODE ? [] : namesOf(subvolume, inode);
  const ways =
    names.length === 0
      ? [wayTo(namespace, subvolume, inode)]
      : names.map(({ directory, child }) => [
          ...wayTo(namespace, subvolume, directory),
          child.name,
        ]);
  const isIt = (entry: Entry | undefined): entry is Entry =>
    entry?.subvolume === subvolume && entry.inode.number === inode;
  return ways.map((way) => follow(namespace, way)).filter(isIt);
}

export interface NamedFile extends InodeAddress {
  /** Set if one of its names in particular is meant. */
  readonly name?: PlacedName;
}

/** One path for each of many files. */
export class InodePaths {
  private readonly directories = new LruCache<string, ByteString>(DIRECTORIES_KEPT);

  constructor(private readonly namespace: Namespace) {}

  /** With a leading slash. */
  pathOf({ name, ...file }: NamedFile): Buffer | undefined {
    const subvolume = this.namespace.files.subvolume(file.subvolume);
    if (!subvolume) return undefined;
    const names = name
      ? [name]
      : file.inode === ROOT_DIR_INODE
        ? []
        : namesOf(subvolume, file.inode);
    const mayBeStub = names.length > 1 && names[0]!.child.type === FileType.DIR;
    const last = mayBeStub ? undefined : names[0];
    const start = this.homeOf(last ? { ...file, inode: last.directory } : file);
    if (start === undefined) return undefined;
    return Buffer.from(`/${last ? joinPath(start, last.child.name) : start}`, "latin1");
  }

  private homeOf(file: InodeAddress): ByteString | undefined {
    const id = `${file.subvolume}/${file.inode}`;
    const path = this.directories.get(id) ?? entriesFor(this.namespace, file)[0]?.path;
    if (path !== undefined) this.directories.set(id, path);
    return path;
  }
}

/** Its own references say where to look. Only if they fall short are the entries without one asked. */
export function namesOf(subvolume: Subvolume, inode: number): PlacedName[] {
  const { tree } = subvolume;
  const isIt = (child: Child): boolean => child.target === inode && !child.isSubvolume;
  const references = readRange(tree, keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF));
  const links = references.readable.flatMap(linksIn);
  const names = links.flatMap(({ directory, name }) => {
    const found = isInodeNumber(directory)
      ? subvolume.child(directory, name.toString("latin1"))
      : ABSENT;
    return found.state === "found" && isIt(found.value) ? [{ directory, child: found.value }] : [];
  });
  const isSure = references.gaps.length === 0 && !standsApart(tree, references.rangeDoubt);
  if (isSure && links.length > 0 && names.length === links.length) return names;
  return [...names, ...(subvolume.unreferencedNames().get(inode) ?? [])];
}

/**
 * To a directory, or to a file without a name. Where a directory has several names or lies in a
 * ring, it takes the whole subvolume to tell which one it is entered under.
 */
function wayTo(namespace: Namespace, start: Subvolume, target: number, isRing = false): Step[] {
  const { files } = namespace;
  const steps: Step[] = [];
  let [subvolume, inode] = [start, target];
  while (subvolume !== namespace.start.subvolume || inode !== ROOT_DIR_INODE) {
    if (steps.length > MOST_LEVELS) return isRing ? [] : wayTo(namespace, start, target, true);
    if (inode === ROOT_DIR_INODE) {
      const place = files.isListed(subvolume.id) ? files.places.placeOf(subvolume.id) : undefined;
      const link = place?.statement.link;
      steps.push(link?.name.toString("latin1") ?? { stray: subvolume.id, isSubvolume: true });
      subvolume = place ? files.subvolume(place.parent)! : files.topLevel();
      inode = link?.directory ?? ROOT_DIR_INODE;
    } else {
      const names = namesOf(subvolume, inode);
      const isHome = ({ directory, child }: PlacedName): boolean =>
        (!isRing && names.length === 1) || subvolume.reach().isHome(directory, child);
      const home = names.find(isHome);
      steps.push(home?.child.name ?? { stray: inode, isSubvolume: false });
      inode = home?.directory ?? ROOT_DIR_INODE;
    }
  }
  return steps.reverse();
}

function follow(namespace: Namespace, way: readonly Step[]): Entry | undefined {
  let entry: Entry | undefined = namespace.root();
  for (const step of way) {
    if (!entry) break;
    if (typeof step === "string") {
      const found = namespace.lookup(entry, step);
      entry = found.state === "found" ? found.value : undefined;
    } else {
      entry = namespace.strayIn(entry, step.stray, step.isSubvolume);
    }
  }
  return entry;
}
