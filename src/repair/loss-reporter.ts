import { compareKeys, TreeId, type KeyRange } from "../ondisk/key.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { Doubt } from "../volume/checked-block.ts";
import type { RewriteListener } from "./blocks/tree-rewriter.ts";
import type { Plan } from "./plan.ts";

/** Tells the plan which parts of trees are dropped, or kept without proof. The files are measured later. */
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
    const what = isOneItem ? `the unreadable item ${formatKey(first)}` : "what cannot be read";
    this.plan.lose(`${what} of ${describeTree(tree)}`);
  }

  onDoubt(tree: number, doubt: Doubt): void {
    this.plan.lose(doubtText(tree, doubt));
  }
}

function doubtText(tree: number, { reason }: Doubt): string {
  return `perhaps the latest state of part of ${describeTree(tree)}, since ${reason}`;
}
