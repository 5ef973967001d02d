import { StartError } from "../../base/start-error.ts";
import { counted, formatCount } from "../../base/wording.ts";
import { isSubvolumeId, signed, TreeId } from "../../ondisk/key.ts";
import { oldRoots, type OldRoot } from "../../salvage/old-roots.ts";
import { defineCommand, Exit, formatOption } from "../cli/command.ts";
import { parseTree } from "../dump/choices.ts";
import { printJson } from "./json.ts";
import { printTable, RULE } from "./table.ts";
import { filesystemOptions, openFilesystem } from "../open/open-filesystem.ts";
import { terminalTask } from "../terminal/progress.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { print } from "../terminal/terminal.ts";

/** Each root takes a walk, and a busy filesystem has thousands. */
const USUAL_LIMIT = 20;
export const findRoot = defineCommand({
  name: "find-root",
  operands: "DEV...",
  summary: "List the root trees that survive, and how much of each can be read",
  options: {
    all: { alias: "a", type: "boolean", describe: `List all, not the newest ${USUAL_LIMIT}` },
    tree: {
      alias: "t",
      type: "string",
      requiresArg: true,
      describe: "List the old tops of this subvolume instead",
    },
    ...formatOption,
    ...filesystemOptions,
  },
  examples: [
    ["disk.img", "Find a state from before files were overwritten"],
    ["-t 256 disk.img", "List the surviving states of one subvolume"],
  ],

  async run(paths, flags) {
    const tree = flags.tree === undefined ? TreeId.ROOT : signed(parseTree(flags.tree));
    if (tree !== TreeId.ROOT && !isSubvolumeId(tree)) {
      throw new StartError("--tree takes a subvolume, since no other tree holds files");
    }
    const task = terminalTask();
    const volume = await openFilesystem(paths, flags, task);
    const found = await oldRoots(volume, tree, flags.all ? Infinity : USUAL_LIMIT, task);
    const source = sourceWords(paths, flags, filesystemOptions);
    const roots = found.roots.map((root) => {
      const choice = `${tree === TreeId.ROOT ? "-t" : "-f"} ${root.address}`;
      return { ...root, command: `btrfs-doctor restore ${choice} ${source} OUT` };
    });
    if (flags.format === "json") printJson({ count: found.count, roots });
    else printRoots(roots, found.count);
    return roots.length > 0 ? Exit.OK : Exit.DAMAGE;
  },
});

function printRoots(roots: readonly (OldRoot & { command: string })[], count: number): void {
  const rows = roots.map(({ generation, address, level, kind, command, ...blocks }) => {
    const all = blocks.readableBlocks + blocks.lostBlocks;
    const readable = `${formatCount(blocks.readableBlocks)} of ${formatCount(all)}`;
    return [`${generation}`, `${address}`, `${level}`, kind, readable, command];
  });
  const headings = ["Generation", "Address", "Level", "Kind", "Blocks readable", "To restore"];
  if (roots.length > 0) printTable([headings, RULE, ...rows], "rrrlrl");
  const shown = roots.length < count ? `; these are the newest, and --all lists every one` : "";
  print(`${counted(count, "root")} found${shown}.`);
  print("A plain restore needs none of these: it finds the newest state of each tree by itself.");
}
