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
    while (cursor.next()) if (cursor.doubt) this.onDoubt(TreeId.ROOT, cursor.doubt);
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

  /** A tree may have stand-ins of many ages, and the files' entry tells the oldest. */
  onDoubt(tree: number, { reason, asOf }: Doubt): void {
    const why = asOf === undefined ? `, since ${reason}` : "";
    this.plan.doubt(`perhaps the latest state of part of ${describeTree(tree)}${why}`);
  }
}
