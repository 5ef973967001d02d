import { StartError } from "../../base/start-error.ts";
import { counted, formatCount } from "../../base/wording.ts";
import { isSubvolumeId, signed, TreeId, unsigned } from "../../ondisk/key.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { oldRoots, type OldRoot } from "../../salvage/old-roots.ts";
import { defineCommand, Exit, formatOption } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { parseTree } from "../dump/choices.ts";
import { filesystemOptions, openFilesystem } from "../open/open-filesystem.ts";
import { terminalTask } from "../terminal/progress.ts";
import { print } from "../terminal/terminal.ts";
import { printJson } from "./json.ts";
import { parseNumber } from "./operands.ts";
import { printTable, RULE } from "./table.ts";

/** Each root takes a walk, and a busy filesystem has thousands. */
const USUAL_LIMIT = 20;
const value = { type: "string", requiresArg: true } as const;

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
    objectid: {
      ...value,
      alias: "o",
      conflicts: "tree",
      describe: "As --tree, for any tree: chunk, extent, 7",
    },
    generation: { ...value, alias: "g", describe: "Only roots of this generation or later" },
    level: { ...value, alias: "l", describe: "Only roots of this level or higher" },
    // Set by the name btrfs-find-root, whose lines scripts look for.
    "as-tool": { type: "boolean", hidden: true },
    ...formatOption,
    ...filesystemOptions,
  },
  examples: [
    ["disk.img", "Find a state from before files were overwritten"],
    ["-t 256 disk.img", "List the surviving states of one subvolume"],
  ],

  async run(paths, flags) {
    const tree = signed(parseTree(flags.tree ?? flags.objectid ?? "root"));
    if (flags.tree !== undefined && !holdsFiles(tree)) {
      throw new StartError(
        "--tree takes a subvolume, since no other tree holds files; -o takes any",
      );
    }
    const search = {
      tree,
      limit: flags.all || flags["as-tool"] ? Infinity : USUAL_LIMIT,
      leastGeneration: parseNumber(flags.generation ?? "0", "--generation"),
      leastLevel: parseNumber(flags.level ?? "0", "--level"),
    };
    const task = terminalTask();
    const volume = await openFilesystem(paths, flags, task);
    const found = await oldRoots(volume, search, task);
    const source = sourceWords(paths, flags, filesystemOptions);
    const roots = found.roots.map((root) => ({
      ...root,
      command: `btrfs-doctor ${commandFor(tree, root.address, source)}`,
    }));
    if (flags.format === "json") printJson({ count: found.count, roots });
    else if (flags["as-tool"]) printAsTool(roots, tree, volume.superblock, flags.all ?? false);
    else printRoots(roots, found.count, tree);
    return roots.length > 0 ? Exit.OK : Exit.DAMAGE;
  },
});

function holdsFiles(tree: number): boolean {
  return tree === TreeId.ROOT || isSubvolumeId(tree);
}

function commandFor(tree: number, address: number, source: string): string {
  if (tree === TreeId.CHUNK) return `check --chunk-root ${address} ${source}`;
  if (!holdsFiles(tree)) return `dump-tree --follow -b ${address} ${source}`;
  return `restore ${tree === TreeId.ROOT ? "-t" : "-f"} ${address} ${source} OUT`;
}

function printAsTool(
  roots: readonly OldRoot[],
  tree: number,
  superblock: Superblock,
  listsAll: boolean,
): void {
  const stated = statedRoot(superblock, tree);
  if (stated) {
    print(`Superblock thinks the generation is ${stated.generation}`);
    print(`Superblock thinks the level is ${stated.level}`);
  } else {
    print(`Superblock doesn't contain generation info for root ${unsigned(tree)}`);
    print(`Superblock doesn't contain the level info for root ${unsigned(tree)}`);
  }
  for (const { address, generation, level } of roots) {
    const well = `Well block ${address}(gen: ${generation} level: ${level}) seems good`;
    if (!stated) print(`${well}, but we are unsure about the correct generation/level`);
    else if (BigInt(generation) !== stated.generation || level !== stated.level) {
      const wanted = `gen: ${stated.generation} level: ${stated.level}`;
      print(`${well}, but generation/level doesn't match, want ${wanted}`);
    } else if (listsAll) print(`${well}, and it matches superblock`);
    else print(`Found tree root at ${address} gen ${generation} level ${level}`);
  }
}

function statedRoot(
  { fields }: Superblock,
  tree: number,
): { generation: bigint; level: number } | undefined {
  if (tree === TreeId.ROOT) return { generation: fields.generation, level: fields.rootLevel };
  if (tree === TreeId.LOG) {
    return { generation: fields.generation + 1n, level: fields.logRootLevel };
  }
  if (tree !== TreeId.CHUNK) return undefined;
  return { generation: fields.chunkRootGeneration, level: fields.chunkRootLevel };
}

function printRoots(
  roots: readonly (OldRoot & { command: string })[],
  count: number,
  tree: number,
): void {
  const rows = roots.map(({ generation, address, level, kind, command, ...blocks }) => {
    const all = blocks.readableBlocks + blocks.lostBlocks;
    const readable = `${formatCount(blocks.readableBlocks)} of ${formatCount(all)}`;
    return [`${generation}`, `${address}`, `${level}`, kind, readable, command];
  });
  const purpose = holdsFiles(tree) ? "To restore" : "To look at it";
  const headings = ["Generation", "Address", "Level", "Kind", "Blocks readable", purpose];
  if (roots.length > 0) printTable([headings, RULE, ...rows], "rrrlrl");
  const shown = roots.length < count ? `; these are the newest, and --all lists every one` : "";
  print(`${counted(count, "root")} found${shown}.`);
  print("A plain restore needs none of these: it finds the newest state of each tree by itself.");
}
