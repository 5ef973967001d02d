import { measureTree, type TreeStats } from "../../inspect/tree-stats.ts";
import { signed, TreeId } from "../../ondisk/key.ts";
import { treeTitle } from "../../print-tree/tree-names.ts";
import { parseTree } from "../dump/choices.ts";
import { print } from "../terminal/terminal.ts";
import { devicesOnly } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { shortUnitOptions, sizeFormat, unitOptions, type SizeFormat } from "./units.ts";

const USUAL_TREES: readonly number[] = [TreeId.ROOT, TreeId.EXTENT, TreeId.CSUM, TreeId.FS];
/** The histogram has this many marks in all, and at least three in each line but the last. */
const MARKS = 20;
const LEAST_MARKS_IN_LINE = 3;
const MILLION = 1e6;

export const treeStats = defineQuery({
  name: "tree-stats",
  operands: devicesOnly,
  summary: "Show how large the trees are, and how scattered",
  options: {
    tree: { alias: "t", type: "string", requiresArg: true, describe: "Only this tree" },
    ...unitOptions,
    raw: shortUnitOptions.raw,
  },
  examples: [["-t 256 disk.img", "Measure one subvolume's tree"]],

  async ask(inspection, _, flags) {
    const chosen = flags.tree === undefined ? undefined : signed(parseTree(flags.tree));
    const trees = [];
    for (const id of chosen === undefined ? USUAL_TREES : [chosen]) {
      if (id === chosen || inspection.volume.tree(id)) {
        trees.push(await measureTree(inspection, id));
      } else inspection.note(`the ${treeTitle(id)} is lost`);
    }
    return { trees };
  },

  print({ trees }, flags, { volume }) {
    for (const stats of trees) printStats(stats, sizeFormat(flags), volume.superblock.nodeSize);
  },
});

function printStats(stats: TreeStats, size: SizeFormat, nodeSize: number): void {
  const { tree, blocksByLevel, readMicroseconds: time } = stats;
  const seekCount = stats.forwardSeeks + stats.backwardSeeks;
  const seekLength = stats.seeks.reduce((sum, { distance, count }) => sum + distance * count, 0);
  const mean = (total: number, count: number): string => size(Math.floor(total / (count || 1)));
  const title = tree === TreeId.CSUM ? "csum tree" : treeTitle(tree);
  print(`Calculating size of ${USUAL_TREES.includes(tree) ? title : `tree (${tree})`}`);
  print(`\tTotal size: ${size(stats.size)}`);
  print(`\t\tInline data: ${size(stats.inlineData)}`);
  print(`\tTotal seeks: ${seekCount}`);
  print(`\t\tForward seeks: ${stats.forwardSeeks}`);
  print(`\t\tBackward seeks: ${stats.backwardSeeks}`);
  print(`\t\tAvg seek len: ${mean(seekLength, seekCount)}`);
  if (seekCount >= MARKS) printHistogram(stats.seeks, Math.floor(seekCount / MARKS));
  // Without any run of blocks, btrfs-progs counts one cluster of one block.
  print(`\tTotal clusters: ${stats.clusters || 1}`);
  print(`\t\tAvg cluster size: ${mean(stats.clusterBytes, stats.clusters)}`);
  print(`\t\tMin cluster size: ${size(stats.smallestCluster)}`);
  print(`\t\tMax cluster size: ${size(stats.largestCluster || nodeSize)}`);
  print(`\tTotal disk spread: ${size(stats.spread)}`);
  print(`\tTotal read time: ${Math.floor(time / MILLION)} s ${time % MILLION} us`);
  print(`\tLevels: ${blocksByLevel.length}`);
  print(`\tTotal nodes: ${stats.size / nodeSize}`);
  blocksByLevel.forEach((count, level) => {
    const below = blocksByLevel[level - 1];
    const fanout = below === undefined ? "" : `  (avg fanout ${Math.floor(below / (count || 1))})`;
    print(`\t\tOn level ${level}: ${String(count).padStart(8)}${fanout}`);
  });
}

function printHistogram(seeks: TreeStats["seeks"], seeksPerMark: number): void {
  const pad = (value: number): string =>
    String(value).padStart(String(seeks.at(-1)!.distance).length);
  print("\tSeek histogram");
  let first = 0;
  let total = 0;
  seeks.forEach(({ distance, count }, index) => {
    total += count;
    const marks = Math.floor(total / seeksPerMark);
    if (marks < LEAST_MARKS_IN_LINE && index + 1 < seeks.length) return;
    const bar = "#".repeat(marks) || "|";
    print(`\t\t${pad(seeks[first]!.distance)} - ${pad(distance)}: ${pad(total)} ${bar}`);
    [first, total] = [index + 1, 0];
  });
}
