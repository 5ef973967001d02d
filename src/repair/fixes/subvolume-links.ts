/**
 * ROOT_REF, ROOT_BACKREF and the parent's directory entry outvote each other. The entry has been
 * settled by two records of its own, so where there is one, it counts.
 */
import { flawOfName } from "../../checker/rules/names.ts";
import { linksAt } from "../../files/log/name-edits.ts";
import { rootRefPairsIn, type RootRefPair } from "../../fsck/root-audit.ts";
import { dirEntry, FileType, FIRST_DIR_INDEX, MAX_NAME_LENGTH } from "../../ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { rootRef, rootRefs } from "../../ondisk/root-items.ts";
import type { Root } from "../../volume/root.ts";
import { isInodeId } from "./item-values.ts";
import { adopt } from "./new-inodes.ts";
import type { Scope } from "./scope.ts";

interface Place {
  readonly parent: number;
  readonly entry: Link;
}

export function fixSubvolumeLinks(scope: Scope): Promise<void> {
  return new SubvolumeLinker(scope).run();
}

class SubvolumeLinker {
  private readonly roots: ReadonlyMap<number, Root>;
  /** By child. */
  private readonly places = new Map<number, Place>();
  /** By parent: its entries for other subvolumes. Finding them takes reading all of it. */
  private readonly entries = new Map<number, Link[]>();

  constructor(private readonly scope: Scope) {
    this.roots = scope.liveRoots();
  }

  async run(): Promise<void> {
    const pairs = rootRefPairsIn(this.scope.plan.tree(TreeId.ROOT));
    for (const pair of pairs) this.takeIfUndisputed(pair);
    for (const child of this.roots.keys()) {
      if (child === TreeId.FS || this.places.has(child)) continue;
      const claims = pairs.filter((each) => each.child === child);
      this.places.set(
        child,
        (await this.findEntry(child, claims)) ?? this.makeEntry(child, claims),
      );
    }
    this.breakLoops();
    await this.removeDeadEntries(pairs);
    this.writeReferences();
  }

  private takeIfUndisputed({ parent, child, ref, backref }: RootRefPair): void {
    if (!this.roots.has(parent) || !this.roots.has(child) || child === TreeId.FS) return;
    const tree = this.scope.plan.tree(parent);
    const entry = [ref, backref]
      .flatMap((link) =>
        link && isUsable(link)
          ? linksAt(tree, key(link.directory, KeyType.DIR_INDEX, link.index!))
          : [],
      )
      .find((link) => link.locationType === KeyType.ROOT_ITEM && link.target === child);
    if (entry && (!this.places.has(child) || (ref && backref))) {
      this.places.set(child, { parent, entry });
    }
  }

  /** A snapshot keeps copies of its source's entries, so it is asked only if a reference names it. */
  private async findEntry(
    child: number,
    claims: readonly RootRefPair[],
  ): Promise<Place | undefined> {
    const claimed = claims.map(({ parent }) => parent).filter((id) => this.roots.has(id));
    const originals = [...this.roots.values()]
      .filter((root) => !root.isSnapshot)
      .map(({ id }) => id);
    const others = claimed.length > 0 ? [] : [...originals, ...this.roots.keys()];
    for (const parent of new Set([...claimed, ...others])) {
      const entry = (await this.entriesIn(parent)).find(({ target }) => target === child);
      if (entry && parent !== child) return { parent, entry };
    }
    return undefined;
  }

  private makeEntry(child: number, claims: readonly RootRefPair[]): Place {
    for (const { parent, ref, backref } of claims) {
      const link = [ref, backref].find((each) => each && isUsable(each));
      const subvolume = this.roots.has(parent) ? this.scope.open(parent) : undefined;
      if (!link || !subvolume || subvolume.typeOf(link.directory) !== FileType.DIR) continue;
      subvolume.fix("give a subvolume its directory entry back", link.directory);
      return { parent, entry: subvolume.putName(link, FileType.DIR) };
    }
    return this.moveToLostAndFound(child);
  }

  private moveToLostAndFound(child: number): Place {
    const name = Buffer.from(`subvolume-${child}`);
    const entry = adopt(this.scope.open(TreeId.FS), child, KeyType.ROOT_ITEM, name);
    this.scope.plan.lose(`the place of subvolume ${child}; it goes to /lost+found/${entry.name}`, {
      subvolume: child,
      inode: ObjectId.FIRST_FREE,
    });
    return { parent: TreeId.FS, entry };
  }

  private breakLoops(): void {
    const { places } = this;
    const settled = new Set<number>([TreeId.FS]);
    for (let id of places.keys()) {
      const climbed = new Set<number>();
      for (; !settled.has(id); id = places.get(id)!.parent) {
        settled.add(id);
        climbed.add(id);
      }
      if (!climbed.has(id)) continue;
      const { parent, entry } = places.get(id)!;
      this.scope.open(parent).names.remove(entry);
      this.entries.delete(parent);
      places.set(id, this.moveToLostAndFound(id));
    }
  }

  /** Only a snapshot may have an entry for a subvolume that lies elsewhere, or nowhere. */
  private async removeDeadEntries(pairs: readonly RootRefPair[]): Promise<void> {
    const { plan } = this.scope;
    const isSettled = ({ parent, child }: RootRefPair): boolean =>
      this.places.get(child)?.parent === parent;
    const concerned = new Set(pairs.filter((each) => !isSettled(each)).map(({ parent }) => parent));
    for (const { id } of this.scope.subvolumes) concerned.add(id);
    for (const { problem, consequences } of plan.findings) {
      for (const { id, facts } of [problem, ...consequences]) {
        if (id === "root-ref-incomplete") concerned.add(facts.parent);
      }
    }
    for (const parent of concerned) {
      const root = this.roots.get(parent);
      for (const entry of root && !root.isSnapshot ? await this.entriesIn(parent) : []) {
        const place = this.places.get(entry.target);
        if (
          place?.parent === parent &&
          place.entry.directory === entry.directory &&
          place.entry.index === entry.index
        ) {
          continue;
        }
        const subvolume = this.scope.open(parent);
        subvolume.names.remove(entry);
        if (place) subvolume.fix("remove a second entry for a subvolume", entry.directory);
        else {
          subvolume.lose(
            `subvolume ${entry.target}, of which only a name in this directory is left`,
            entry.directory,
          );
        }
      }
    }
  }

  private writeReferences(): void {
    const { plan } = this.scope;
    const tree = plan.tree(TreeId.ROOT);
    const wanted = new Map<string, { key: Key; data: Buffer }>();
    const nameOf = ({ objectid, type, offset }: Key): string => [objectid, type, offset].join();
    for (const [child, { parent, entry }] of this.places) {
      const data = rootRefs.encode(
        rootRef.encode({ dirid: entry.directory, sequence: entry.index }),
        entry.name,
      );
      for (const at of [
        key(parent, KeyType.ROOT_REF, child),
        key(child, KeyType.ROOT_BACKREF, parent),
      ]) {
        wanted.set(nameOf(at), { key: at, data });
      }
    }
    for (const item of tree.editableIn()) {
      if (item.type !== KeyType.ROOT_REF && item.type !== KeyType.ROOT_BACKREF) continue;
      const name = nameOf(item.key());
      if (wanted.get(name)?.data.equals(item.data())) wanted.delete(name);
      else if (!wanted.has(name)) {
        tree.remove(item.key());
        plan.fix("remove a reference to a subvolume that is not there");
      }
    }
    for (const each of wanted.values()) {
      tree.put(each.key, each.data);
      const child = each.key.type === KeyType.ROOT_REF ? each.key.offset : each.key.objectid;
      plan.fix("make a subvolume's references agree with its name", {
        subvolume: Number(child),
        inode: ObjectId.FIRST_FREE,
      });
    }
  }

  private async entriesIn(parent: number): Promise<Link[]> {
    const { plan, task } = this.scope;
    let entries = this.entries.get(parent);
    if (entries) return entries;
    this.entries.set(parent, (entries = []));
    for (const cursor = plan.tree(parent).items(); cursor.next();) {
      const { item } = cursor;
      const isEntry =
        item.type === KeyType.DIR_INDEX &&
        dirEntry.location.type.get(item.view, item.at) === KeyType.ROOT_ITEM;
      if (isEntry) entries.push(...linksIn(item));
      if (item.slot === 0 && task.due) await task.pause();
    }
    return entries;
  }
}

function isUsable({ directory, index, name }: Link): boolean {
  const isLegal =
    name.length > 0 && name.length <= MAX_NAME_LENGTH && !flawOfName(name, 0, name.length);
  return (
    isLegal && isInodeId(directory) && Number.isSafeInteger(index) && index! >= FIRST_DIR_INDEX
  );
}
