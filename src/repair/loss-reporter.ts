import {
  compareKeys,
  isSubvolumeId,
  key,
  KeyType,
  ObjectId,
  signed,
  TreeId,
  type KeyRange,
} from "../ondisk/key.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { Doubt } from "../volume/checked-block.ts";
import type { RewriteListener } from "./blocks/tree-rewriter.ts";
import type { FileId, Plan } from "./plan.ts";

/** Tells the plan what the rewriter drops, and what it keeps without being sure of it. */
export class LossReporter implements RewriteListener {
  constructor(private readonly plan: Plan) {}

  /** The root tree is not rewritten block by block, and a doubt about it covers every file. */
  onRootTree(): void {
    const { plan } = this;
    const cursor = plan.tree(TreeId.ROOT).items();
    while (cursor.next()) if (cursor.doubt) plan.lose(doubtText(TreeId.ROOT, cursor.doubt));
    for (const gap of cursor.gaps) this.onGap(TreeId.ROOT, gap);
    const { doubt } = plan.volume;
    if (doubt) plan.lose(`every change that the chosen root tree lacks, since ${doubt.reason}`);
  }

  onGap(tree: number, { first, last }: KeyRange): void {
    const isOneItem = compareKeys(first, last) === 0;
    // A fix has made that item anew.
    if (isOneItem && this.plan.tree(tree).editable(first)) return;
    // Inodes that lay wholly in the gap are listed by the fixes, which know their names.
    const reachesLast = compareKeys(last, key(last.objectid, KeyType.INODE_ITEM, 0)) >= 0;
    const files = (reachesLast ? [first, last] : [first])
      .map(({ objectid }) => ({ subvolume: tree, inode: signed(objectid) }))
      .filter(({ inode }) => isSubvolumeId(tree) && inode >= ObjectId.FIRST_FREE);
    const what = isOneItem ? `the unreadable item ${formatKey(first)}` : "what cannot be read";
    this.plan.loseAll(`${what} of ${describeTree(tree)}`, files);
  }

  onDoubt(tree: number, range: KeyRange, doubt: Doubt): void {
    const files: FileId[] = [];
    const cursor = isSubvolumeId(tree)
      ? this.plan.tree(tree).items(doubt.keys ?? range)
      : undefined;
    while (cursor?.next()) {
      const inode = cursor.item.objectid;
      if (inode > 0 && files.at(-1)?.inode !== inode) files.push({ subvolume: tree, inode });
    }
    this.plan.loseAll(doubtText(tree, doubt), files);
  }
}

function doubtText(tree: number, { reason }: Doubt): string {
  return `perhaps the latest state of part of ${describeTree(tree)}, since ${reason}`;
}
