/**
 * Where each subvolume lies. ROOT_REF, ROOT_BACKREF and the parent's directory entry outvote each
 * other; the entry has two records of its own, so where there is one, it counts.
 */
import { viewOf } from "../../base/bytes.ts";
import { addTo } from "../../base/collections.ts";
import { remembered } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import { dirEntry, FIRST_DIR_INDEX } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { isSameName, type Link } from "../../ondisk/links.ts";
import { RootFlag } from "../../ondisk/root-items.ts";
import type { Root } from "../../volume/root.ts";
import { lookUp, type Tree } from "../../volume/tree.ts";
import { isInodeNumber } from "../inode-set.ts";
import { isSafeName } from "./safe-names.ts";
import { ask, statementsIn, type Statement } from "./statements.ts";

export interface SubvolumePlace {
  readonly parent: number;
  /** The parent's DIR_INDEX, or a reference of the root tree if that is lost. */
  readonly statement: Statement;
}

export class SubvolumePlaces {
  /** By child, what the root tree says. */
  private readonly claims = new Map<number, SubvolumePlace[]>();
  /** By parent, the children of those claims. */
  private readonly claimed = new Map<number, Set<number>>();
  private readonly places = new Map<number, SubvolumePlace | undefined>();
  /** By parent: its entries for other subvolumes. Finding them takes reading all of it. */
  private readonly entries = new Map<number, Statement[]>();
  /** Whether the root tree could be read in full. */
  readonly isComplete: boolean;

  /** `roots` are the live subvolumes. */
  constructor(
    rootTree: Tree,
    private readonly roots: ReadonlyMap<number, Root>,
    private readonly treeOf: (id: number) => Tree,
    private readonly task: Task,
  ) {
    const cursor = rootTree.items();
    while (cursor.next()) {
      const { item } = cursor;
      if (item.type !== KeyType.ROOT_REF && item.type !== KeyType.ROOT_BACKREF) continue;
      const parent = item.type === KeyType.ROOT_REF ? item.objectid : item.offset;
      for (const statement of statementsIn(item, cursor)) {
        addTo(this.claims, statement.link.target, { parent, statement });
        remembered(this.claimed, parent, () => new Set()).add(statement.link.target);
      }
    }
    this.isComplete = cursor.gaps.length === 0;
  }

  /** Undefined if nothing says where it lies, or it closes a ring of subvolumes. */
  placeOf(id: number): SubvolumePlace | undefined {
    const above = new Set<number>();
    let up = this.statedPlaceOf(id)?.parent;
    for (; up !== undefined && !above.has(up); up = this.statedPlaceOf(up)?.parent) above.add(up);
    const opensRing = above.has(id) && id === Math.min(...above);
    return opensRing ? undefined : this.statedPlaceOf(id);
  }

  /** The subvolumes that the root tree places in this one, whether or not they still exist. */
  claimedFor(parent: number): number[] {
    return [...(this.claimed.get(parent) ?? [])];
  }

  isClaimedFor(parent: number, id: number): boolean {
    return this.claimed.get(parent)?.has(id) ?? false;
  }

  entriesIn(parent: number): readonly Statement[] {
    return remembered(this.entries, parent, () => {
      const entries = [];
      for (const cursor = this.treeOf(parent).items(); cursor.next();) {
        const { item } = cursor;
        const isEntry =
          item.type === KeyType.DIR_INDEX &&
          dirEntry.location.type.get(item.view, item.at) === KeyType.ROOT_ITEM;
        if (isEntry) entries.push(...statementsIn(item, cursor));
        if (item.slot === 0 && this.task.due) this.task.report();
      }
      return entries;
    });
  }

  private statedPlaceOf(id: number): SubvolumePlace | undefined {
    return id === TreeId.FS ? undefined : remembered(this.places, id, () => this.vote(id));
  }

  private vote(id: number): SubvolumePlace | undefined {
    const isPossible = (parent: number): boolean => parent !== id && this.roots.has(parent);
    const claims = (this.claims.get(id) ?? []).filter(({ parent }) => isPossible(parent));
    const usable = claims
      .filter(({ statement }) => isUsable(statement.link))
      .sort((a, b) => this.supportOf(b, claims) - this.supportOf(a, claims));
    for (const { parent, statement } of usable) {
      const entry = ask(this.treeOf(parent), "index", statement.link);
      if (typeof entry === "object") return { parent, statement: surer(entry, statement) };
    }
    for (const place of usable) {
      const { link } = place.statement;
      if (typeof ask(this.treeOf(place.parent), "item", link) !== "object") continue;
      const entry = this.entriesIn(place.parent).find(
        (each) => each.link.target === id && isSameName(each.link, link),
      );
      return entry ? { ...place, statement: surer(entry, place.statement) } : place;
    }
    // A snapshot keeps copies of its source's entries, so it is asked last.
    const searched = claims.length > 0 ? claims.map(({ parent }) => parent) : this.originalsFirst();
    const [first, second] = usable;
    // References that agree outvote an entry, which a stand-in may have from before a move.
    const isSettled = first && second && isSameName(first.statement.link, second.statement.link);
    for (const parent of new Set(searched.filter(isPossible))) {
      const statement = this.entriesIn(parent).find(
        ({ link, doubt }) => link.target === id && !(doubt && isSettled && !first.statement.doubt),
      );
      if (statement) return { parent, statement };
    }
    return first;
  }

  private supportOf({ parent, statement }: SubvolumePlace, all: readonly SubvolumePlace[]): number {
    return all.filter((other) => other.parent === parent).length + (statement.doubt ? 0 : 2);
  }

  private originalsFirst(): number[] {
    const roots = [...this.roots.values()];
    return roots.sort((a, b) => Number(a.isSnapshot) - Number(b.isSnapshot)).map(({ id }) => id);
  }
}

/** A deleted subvolume has no references and no name, and is queued or under way. One sign alone may be damage. */
export function isDeletedSubvolume(rootTree: Tree, { id, fields }: Root): boolean {
  const name = lookUp(rootTree, keysOf(id, KeyType.ROOT_BACKREF));
  const signs = [
    fields.refs === 0,
    name.state === "absent" || (fields.refs === 0 && (name.state === "lost" || name.value.doubt)),
    lookUp(rootTree, key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, id)).state === "found",
    fields.dropProgress.objectid !== 0n,
    fields.flags & RootFlag.DEAD,
  ];
  return id !== TreeId.FS && signs.filter(Boolean).length >= 2;
}

/** The entry, without its doubt if the reference that led to it has none. */
function surer(entry: Statement, reference: Statement): Statement {
  return { ...entry, doubt: entry.doubt && reference.doubt };
}

function isUsable({ directory, index, name }: Link): boolean {
  return (
    isSafeName(viewOf(name), 0, name.length) &&
    isInodeNumber(directory) &&
    Number.isSafeInteger(index) &&
    index! >= FIRST_DIR_INDEX
  );
}
