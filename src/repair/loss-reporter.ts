import {
  compareKeys,
  isSubvolumeId,
  key,
  KeyType,
  ObjectId,
  signed,
  type KeyRange,
} from "../ondisk/key.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { treeTitle } from "../print-tree/tree-names.ts";
import type { Doubt } from "../volume/checked-block.ts";
import { findItem } from "../volume/tree.ts";
import type { RewriteListener } from "./blocks/tree-rewriter.ts";
import type { FileId, Plan } from "./plan.ts";

/** Tells the plan what the rewriter drops, and what it keeps without being sure of it. */
export class LossReporter implements RewriteListener {
  constructor(private readonly plan: Plan) {}

  onGap(tree: number, { first, last }: KeyRange): void {
    const isOneItem = compareKeys(first, last) === 0;
    // A fix has made that item anew.
    if (isOneItem && findItem(this.plan.tree(tree), first)) return;
    // Inodes that lay wholly in the gap are listed by the fixes, which know their names.
    const reachesLast = compareKeys(last, key(last.objectid, KeyType.INODE_ITEM, 0)) >= 0;
    const files = (reachesLast ? [first, last] : [first])
      .map(({ objectid }) => ({ subvolume: tree, inode: signed(objectid) }))
      .filter(({ inode }) => isSubvolumeId(tree) && inode >= ObjectId.FIRST_FREE);
    const what = isOneItem
      ? `the item ${formatKey(first)}`
      : `any items from ${formatKey(first)} to ${formatKey(last)}`;
    this.plan.loseAll(`${what} of ${treeName(tree)}, which cannot be read`, files);
  }

  onDoubt(tree: number, range: KeyRange, doubt: Doubt): void {
    const files: FileId[] = [];
    const cursor = isSubvolumeId(tree) ? this.plan.tree(tree).items(range) : undefined;
    while (cursor?.next()) {
      const inode = cursor.item.objectid;
      if (files.at(-1)?.inode !== inode) files.push({ subvolume: tree, inode });
    }
    const text = `certainty that part of ${treeName(tree)} is as it last was (${doubt.reason})`;
    this.plan.loseAll(text, files);
  }
}

function treeName(tree: number): string {
  return isSubvolumeId(tree) ? `subvolume ${tree}` : `the ${treeTitle(tree)}`;
}
