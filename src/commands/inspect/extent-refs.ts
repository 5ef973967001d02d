import { counted } from "../../base/wording.ts";
import {
  referencesOf,
  type HolderFacts,
  type ReferenceFacts,
} from "../../inspect/extent-references.ts";
import { formatObjectId } from "../../print-tree/key-text.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import { paint, print } from "../terminal/terminal.ts";
import { describeBlock, describeFile } from "./addresses.ts";
import { numberFirst } from "./operands.ts";
import { defineQuery } from "./query.ts";

const MARKS: Record<ReferenceFacts["state"], string> = {
  sound: "",
  leaked: "  LEAKED",
  "too-low": "  COUNT TOO LOW",
  unknown: "  (damage may hide the rest)",
};

export const extentRefs = defineQuery({
  name: "extent-refs",
  operands: numberFirst("LOGICAL"),
  summary: "List every holder of an extent beside its recorded count, and mark leaks",
  options: {},
  examples: [["13631488 disk.img", "See what keeps this extent from being freed"]],
  ask: referencesOf,

  print({ extent, references, unrecorded }) {
    if (extent) {
      const { type, logical, length, generation, refs } = extent;
      const found = references.reduce((sum, each) => sum + each.found, 0);
      const isLeak = refs > found && references.every(({ state }) => state !== "unknown");
      print(
        `${type === "data" ? "data extent" : "tree block"} ${logical}, ${length} bytes, ` +
          `generation ${generation}: ${counted(Number(refs), "reference")} recorded, ` +
          `${found} found${paint.red(isLeak ? MARKS.leaked : "")}`,
      );
    }
    for (const reference of references) {
      const { count, found, state, holders } = reference;
      print(
        `  ${describeReference(reference)}: count ${count}, found ${found}${paint.red(MARKS[state])}`,
      );
      for (const line of holders.flatMap(describeHolder)) print(`    ${line}`);
    }
    const others = [
      ...unrecorded.files.flatMap(describeFile),
      ...unrecorded.trees.map(describeBlock),
    ];
    if (others.length > 0) print("  with no back reference:");
    for (const line of others) print(`    ${line}`);
  },
});

function describeReference({ type, tree, inode, offset, parent }: ReferenceFacts): string {
  if (tree === undefined) return `${type} parent ${parent}`;
  const file = inode === undefined ? "" : ` objectid ${inode} offset ${offset}`;
  return `${type} root ${formatObjectId(tree)}${file}`;
}

function describeHolder({ tree, block, inode, offset = 0, paths }: HolderFacts): string[] {
  const owner = describeTree(tree);
  if (inode === undefined) {
    return [block === undefined ? `top of ${owner}` : `node ${block}, ${owner}`];
  }
  const names = describeFile({ subvolume: tree, inode, offset, paths });
  return names.map((name) => `leaf ${block}, ${owner}: ${name}`);
}
