import { KeyType } from "../ondisk/key.ts";
import { linksIn } from "../ondisk/links.ts";
import type { Tree } from "../volume/tree.ts";

/**
 * For a subvolume whose root item is lost. A snapshot shows by leaves that another subvolume wrote,
 * or by entries for that one's children.
 */
export function looksLikeSnapshot(tree: Tree, holds: (child: number) => boolean): boolean {
  for (const cursor = tree.items(); cursor.next();) {
    const { item } = cursor;
    if (item.leaf.owner !== tree.id) return true;
    const [link] = item.type === KeyType.DIR_INDEX ? linksIn(item) : [];
    if (link?.locationType === KeyType.ROOT_ITEM && !holds(link.target)) return true;
  }
  return false;
}
