import { KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { entryKey, linksIn, type Link } from "../ondisk/links.ts";
import { lookUp, type Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

export interface InodeAddress {
  readonly subvolume: number;
  readonly inode: number;
}

/** The entry of a directory with this name, by its DIR_ITEM. */
export function lookUpName(tree: Tree, directory: number, name: Buffer): Link | undefined {
  const item = lookUp(tree, entryKey({ directory, name }));
  return item.state === "found"
    ? linksIn(item.value).find((link) => link.name.equals(name))
    : undefined;
}

/** Follows names down from the top-level subvolume. Symlinks are not followed. */
export function lookUpPath(volume: Volume, names: readonly Buffer[]): InodeAddress | undefined {
  let place: InodeAddress = { subvolume: TreeId.FS, inode: ObjectId.FIRST_FREE };
  for (const name of names) {
    const tree = volume.tree(place.subvolume);
    const link = tree && lookUpName(tree, place.inode, name);
    if (!link) return undefined;
    place =
      link.locationType === KeyType.ROOT_ITEM
        ? { subvolume: link.target, inode: ObjectId.FIRST_FREE }
        : { subvolume: place.subvolume, inode: link.target };
  }
  return place;
}
