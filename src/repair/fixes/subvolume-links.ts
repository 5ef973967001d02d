/** Gives each subvolume an entry and both references, at the place where readers find it. */
import { bytesOf } from "../../base/byte-string.ts";
import { SubvolumePlaces, type SubvolumePlace } from "../../files/names/subvolume-places.ts";
import { strayName } from "../../files/namespace.ts";
import { rootRefPairsIn, type RootRefPair } from "../../fsck/root-audit.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import type { Link } from "../../ondisk/links.ts";
import { rootRef, rootRefs } from "../../ondisk/root-items.ts";
import type { Root } from "../../volume/root.ts";
import { adopt } from "./new-inodes.ts";
import type { Scope } from "./scope.ts";

interface Place {
  readonly parent: number;
  readonly entry: Link;
}

export function fixSubvolumeLinks(scope: Scope): void {
  new SubvolumeLinker(scope).run();
}

class SubvolumeLinker {
  private readonly roots: ReadonlyMap<number, Root>;
  /** By child. */
  private readonly places = new Map<number, Place>();
  private readonly voted: SubvolumePlaces;

  constructor(private readonly scope: Scope) {
    const { plan, task } = scope;
    this.roots = scope.liveRoots();
    this.voted = new SubvolumePlaces(
      plan.tree(TreeId.ROOT),
      this.roots,
      (id) => plan.tree(id),
      task,
    );
  }

  run(): void {
    const pairs = rootRefPairsIn(this.scope.plan.tree(TreeId.ROOT));
    const children = [...this.roots.keys()].filter((id) => id !== TreeId.FS);
    for (const [child, place] of children.map((id) => [id, this.voted.placeOf(id)] as const)) {
      this.places.set(child, (place && this.entered(place)) ?? this.moveToLostAndFound(child));
    }
    this.removeDeadEntries(pairs);
    this.writeReferences();
  }

  private entered({ parent, statement: { link } }: SubvolumePlace): Place | undefined {
    if (link.source === KeyType.DIR_INDEX) return { parent, entry: link };
    const subvolume = this.scope.open(parent);
    // A directory that has lost its inode gets one later.
    if ((subvolume.typeOf(link.directory) ?? FileType.DIR) !== FileType.DIR) return undefined;
    subvolume.fix("give a subvolume its directory entry back", link.directory);
    return { parent, entry: subvolume.putName(link, FileType.DIR) };
  }

  private moveToLostAndFound(child: number): Place {
    const name = bytesOf(strayName(child, true));
    const entry = adopt(this.scope.open(TreeId.FS), child, KeyType.ROOT_ITEM, name);
    this.scope.plan.fix(`give subvolume ${child} the name /lost+found/${entry.name}`);
    return { parent: TreeId.FS, entry };
  }

  /** Only a snapshot may have an entry for a subvolume that lies elsewhere, or nowhere. */
  private removeDeadEntries(pairs: readonly RootRefPair[]): void {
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
      for (const { link: entry } of root && !root.isSnapshot ? this.voted.entriesIn(parent) : []) {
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
}
