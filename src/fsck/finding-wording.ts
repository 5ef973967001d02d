/** A problem and its place in words, for the terminal and the page. */
import { displayName } from "../base/wording.ts";
import { summaryOf, type Place, type Problem } from "../checker/catalogue.ts";
import type { PathFinder } from "../files/path-finder.ts";
import { isSubvolumeId, ObjectId } from "../ondisk/key.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { describeTree } from "../print-tree/tree-names.ts";

/** "leaf 30539776, slot 3, key (257 INODE_ITEM 0) of subvolume 256 (/home)". */
export function describePlace(
  { device, tree, block, level, slot, key, inode }: Place,
  paths: PathFinder,
): string {
  const within = [
    block !== undefined &&
      `${level === undefined ? "block" : level === 0 ? "leaf" : "node"} ${block}`,
    slot !== undefined && `slot ${slot}`,
    key && `key ${formatKey(key)}`,
    inode !== undefined && `inode ${inode}`,
  ];
  const inTree = [
    within.filter(Boolean).join(", "),
    tree !== undefined && describeTreeWithPath(tree, paths),
  ];
  const parts = [inTree.filter(Boolean).join(" of "), device !== undefined && `device ${device}`];
  return parts.filter(Boolean).join(", ");
}

function describeTreeWithPath(tree: number, paths: PathFinder): string {
  if (!isSubvolumeId(tree)) return describeTree(tree);
  const path = displayName(paths.pathOf({ subvolume: tree, inode: ObjectId.FIRST_FREE }));
  return path.startsWith("/") ? `subvolume ${tree} (${path})` : `subvolume ${tree}`;
}

export function sentence(problem: Problem): string {
  const clause = summaryOf(problem);
  // A path keeps its case.
  const { name } = (problem.facts ?? {}) as { name?: unknown };
  if (typeof name === "string" && name !== "" && clause.startsWith(name)) return `${clause}.`;
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1)}.`;
}
