import { summaryOf } from "../checker/catalogue.ts";
import { mendedProblems } from "../checker/problems/mended.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { Plan } from "./plan.ts";

/** Corrected blocks are read as they should be and so get written anew. This only tells the user. */
export function describeCorrections(plan: Plan): void {
  for (const { problem, files } of plan.findings) {
    if (!(problem.id in mendedProblems)) continue;
    const { tree, block } = problem.place;
    const owner = tree && describeTree(tree);
    const where = block === undefined ? "the superblock" : `block ${block} of ${owner}`;
    plan.fix(`set right in ${where}: ${summaryOf(problem)}`, ...files);
  }
}
