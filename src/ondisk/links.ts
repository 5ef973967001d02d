/** The three places that state a name, and the two that state a subvolume's, decoded alike. */
import {
  dirEntries,
  dirEntry,
  inodeExtref,
  inodeExtrefs,
  inodeRef,
  inodeRefs,
} from "./file-items.ts";
import { extrefHash, nameHash } from "./key-hashes.ts";
import { key, KeyType, type Key } from "./key.ts";
import { rootRef, rootRefs } from "./root-items.ts";
import type { TransientItem } from "./tree-block.ts";

/** One statement that a directory holds a name. */
export interface Link {
  /** The KeyType of the item that says so. */
  readonly source: number;
  readonly directory: number;
  readonly name: Buffer;
  /** An inode, or a subvolume if `locationType` is ROOT_ITEM. */
  readonly target: number;
  readonly locationType: number;
  /** A DIR_ITEM states none. */
  readonly index: number | undefined;
  /** A FileType. Only directory entries state one. */
  readonly fileType: number | undefined;
}

/** The links in an item; none if it is of a type that holds no names. Names are copies. */
export function linksIn(item: TransientItem): Link[] {
  const { view, type: source } = item;
  const links: Link[] = [];
  const records = RECORDS[source];
  for (let at = item.at; records && at < item.end; at = records.next(view, at)) {
    links.push({ source, name: Buffer.from(records.name(view, at)), ...endsOf(item, at) });
  }
  return links;
}

const RECORDS: Partial<Record<number, typeof dirEntries>> = {
  [KeyType.INODE_REF]: inodeRefs,
  [KeyType.INODE_EXTREF]: inodeExtrefs,
  [KeyType.DIR_ITEM]: dirEntries,
  [KeyType.DIR_INDEX]: dirEntries,
  [KeyType.ROOT_REF]: rootRefs,
  [KeyType.ROOT_BACKREF]: rootRefs,
};

function endsOf(item: TransientItem, at: number): Omit<Link, "source" | "name"> {
  const { view, objectid, type, offset } = item;
  switch (type) {
    case KeyType.INODE_REF:
    case KeyType.INODE_EXTREF: {
      const isPlain = type === KeyType.INODE_REF;
      return {
        directory: isPlain ? offset : inodeExtref.parent.signed(view, at),
        target: objectid,
        locationType: KeyType.INODE_ITEM,
        index: (isPlain ? inodeRef : inodeExtref).index.get(view, at),
        fileType: undefined,
      };
    }
    case KeyType.ROOT_REF:
    case KeyType.ROOT_BACKREF:
      return {
        directory: rootRef.dirid.signed(view, at),
        target: type === KeyType.ROOT_REF ? offset : objectid,
        locationType: KeyType.ROOT_ITEM,
        index: rootRef.sequence.get(view, at),
        fileType: undefined,
      };
    default:
      return {
        directory: objectid,
        target: dirEntry.location.objectid.signed(view, at),
        locationType: dirEntry.location.type.get(view, at),
        index: type === KeyType.DIR_INDEX ? offset : undefined,
        fileType: dirEntry.type.get(view, at),
      };
  }
}

export function isSameName(a: Link, b: Pick<Link, "directory" | "name">): boolean {
  return a.directory === b.directory && a.name.equals(b.name);
}

/** Where a name's DIR_ITEM lies. */
export function entryKey({ directory, name }: Pick<Link, "directory" | "name">): Key {
  return key(directory, KeyType.DIR_ITEM, nameHash(name));
}

export function referenceKey({ target, directory }: Link): Key {
  return key(target, KeyType.INODE_REF, directory);
}

/** Where a name's reference lies if the inode's INODE_REF for that directory was full. */
export function extrefKey({ target, directory, name }: Link): Key {
  return key(target, KeyType.INODE_EXTREF, extrefHash(directory, name));
}
